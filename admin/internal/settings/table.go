package settings

import (
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
	tib = 1 << 40

	mostConnections = 10_000_000
)

type target = gateway.Settings

// encoding is a value of value_encoding.
type encoding struct{ hex, compact bool }

// Table lists every setting. The defaults are gateway.DefaultSettings.
func Table() []Setting {
	return []Setting{
		declare("max_connections", count(1, mostConnections),
			func(s *target) *int { return &s.MaxConnections },
			"Client connections per node. One more is told so and closed. Lowering it closes none."),
		declare("max_connections_per_ip", count(0, mostConnections),
			func(s *target) *int { return &s.MaxConnectionsPerIP },
			"Connections per node from one address. 0 is no limit."),
		declare("max_connections_per_user", count(0, mostConnections),
			func(s *target) *int { return &s.MaxConnectionsPerUser },
			"Connections per node logged in as one user. 0 is no limit."),
		// Redis takes strings of up to 512 MiB, and hex doubles a value.
		declare("max_value_size", size[int](1, 256*mib),
			func(s *target) *int { return &s.MaxValueSize },
			"The largest value, also as the result of an append."),
		declare("max_buffered_bytes", size[int64](mib, tib),
			func(s *target) *int64 { return &s.MaxBufferedBytes },
			"Memory per node for requests and replies in flight. Past it, reading waits."),
		declare("near_cache_size", sizeOrOff(mib, tib),
			func(s *target) *int64 { return &s.NearCacheSize },
			"Memory per node for copies of hot items, which saves Redis's work. A copy is never served stale."),
		declare("login_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.LoginTimeout },
			"With auth_required, closes a connection that has not logged in after this long."),
		declare("idle_timeout", durationOrOff(time.Millisecond, 720*time.Hour),
			func(s *target) *time.Duration { return &s.IdleTimeout },
			"Closes a connection that sends nothing for this long. Pooled clients idle for hours."),
		declare("read_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.ReadTimeout },
			"Closes a connection whose request of over 16 KiB has begun and does not end."),
		declare("write_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.WriteTimeout },
			"Closes a connection whose reply makes no progress."),
		declare("backend_timeout", duration(time.Millisecond, 10*time.Minute),
			func(s *target) *time.Duration { return &s.BackendTimeout },
			"How long a request may wait for Redis, retries included."),
		declare("read_errors_as_misses", boolean(),
			func(s *target) *bool { return &s.ReadErrorsAsMisses },
			"Answers a read that Redis failed as a miss, not as an error."),
		declare("auth_required", boolean(),
			func(s *target) *bool { return &s.AuthRequired },
			"Serves nothing before a login, also on connections that are already open."),
		declare("flush_enabled", boolean(),
			func(s *target) *bool { return &s.FlushEnabled },
			"Allows flush_all."),
		declare("dump_enabled", boolean(),
			func(s *target) *bool { return &s.DumpEnabled },
			"Lets a client list the keys of its namespace, as rcctl keys and memcached-tool do."),
		declareWith("value_encoding", oneOf(word[encoding]{"raw", encoding{}}, word[encoding]{"hex", encoding{hex: true}}, word[encoding]{"compact", encoding{compact: true}}),
			func(s *target) encoding { return encoding{s.HexValues, s.CompactItems} },
			func(s *target, e encoding) { s.HexValues, s.CompactItems = e.hex, e.compact },
			"How items are written to Redis. Choose compact unless Redis clients read them. The RedCouch module reads only hex. Gateways read all three.",
		).needs("compact_items", "compact"),
		declareWith("hash_tags", boolean(),
			func(s *target) bool { return !s.IgnoreHashTags },
			func(s *target, on bool) { s.IgnoreHashTags = !on },
			"Lets a {tag} in a key choose its Redis master. With false, such keys spread like any others. After a change they miss.",
		).needs("hash_tags"),
		declare("slowlog_threshold", durationOrOff(time.Nanosecond, time.Hour),
			func(s *target) *time.Duration { return &s.SlowlogThreshold },
			"Operations that take longer go to the slow log."),
		declare("log_level", levels(hclog.Trace, hclog.Debug, hclog.Info, hclog.Warn, hclog.Error),
			func(s *target) *hclog.Level { return &s.LogLevel },
			"The least important log lines to write. Audit lines are always written."),
	}
}
