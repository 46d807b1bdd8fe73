package settings

import (
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
	tib = 1 << 40

	mostConnections = 10_000_000
)

// Resolved is the settings of the cluster, or of one namespace. Those that only
// the control plane reads stand beside the data plane's.
type Resolved struct {
	gateway.Settings
	SharedWith  []string
	ForgetAfter time.Duration // 0 is off
}

type target = Resolved

// Defaults is what a cluster has where nothing is set.
func Defaults() Resolved {
	return Resolved{
		Settings:    gateway.DefaultSettings(),
		ForgetAfter: time.Hour,
	}
}

var table = declareAll()

// Table lists every setting. The caller must not change it.
func Table() []Setting { return table }

func declareAll() []Setting {
	return []Setting{
		declare("max_connections", count(1, mostConnections),
			func(s *target) *int { return &s.MaxConnections },
			"The most client connections on each node. A connection past the limit gets an error and is closed. Lowering the limit closes no open connection."),
		declare("max_connections_per_ip", count(0, mostConnections),
			func(s *target) *int { return &s.MaxConnectionsPerIP },
			"The most connections from one IP address, on each node. 0 means no limit."),
		declare("max_connections_per_user", count(0, mostConnections),
			func(s *target) *int { return &s.MaxConnectionsPerUser },
			"The most connections logged in as one user, on each node. 0 means no limit.",
		).perNamespace(),
		// Redis takes strings of up to 512 MiB, and hex doubles a value.
		declare("max_value_size", size[int](1, 256*mib),
			func(s *target) *int { return &s.MaxValueSize },
			"The largest value that a client may store. An append may not grow a value past it.",
		).perNamespace(),
		declare("max_buffered_bytes", size[int64](mib, tib),
			func(s *target) *int64 { return &s.MaxBufferedBytes },
			"The memory that each node may use for requests and replies in flight. When it is used up, large requests wait."),
		declare("near_cache_size", sizeOrOff(mib, tib),
			func(s *target) *int64 { return &s.NearCacheSize },
			"Memory per node for copies of hot items, which saves Redis's work. A copy is never served stale, unless near_cache_max_stale allows it.",
		).perNamespace(),
		declare("near_cache_max_stale", durationOrOff(time.Millisecond, 10*time.Second),
			func(s *target) *time.Duration { return &s.NearCacheMaxStale },
			"Lets the near cache answer a plain get without asking Redis, with a value that is at most this old. Off means never stale.",
		).perNamespace(),
		declare("login_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.LoginTimeout },
			"With auth_required, closes a connection that has not logged in after this long.",
		).perNamespace(),
		declare("idle_timeout", durationOrOff(time.Millisecond, 720*time.Hour),
			func(s *target) *time.Duration { return &s.IdleTimeout },
			"Closes a connection that sends nothing for this long. Leave it off unless you need it: connection pools stay idle for hours.",
		).perNamespace(),
		declare("read_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.ReadTimeout },
			"Closes a connection that starts a request of over 16 KiB and does not finish it in this time.",
		).perNamespace(),
		declare("write_timeout", durationOrOff(time.Millisecond, 24*time.Hour),
			func(s *target) *time.Duration { return &s.WriteTimeout },
			"Closes a connection whose client reads nothing of a reply for this long.",
		).perNamespace(),
		declare("backend_timeout", duration(time.Millisecond, 10*time.Minute),
			func(s *target) *time.Duration { return &s.BackendTimeout },
			"How long a request may wait for Redis, retries included.",
		).perNamespace(),
		declare("read_errors_as_misses", boolean(),
			func(s *target) *bool { return &s.ReadErrorsAsMisses },
			"When Redis cannot answer a read, the client gets a miss instead of an error.",
		).perNamespace(),
		declare("auth_required", boolean(),
			func(s *target) *bool { return &s.AuthRequired },
			"Requires every client to log in. It also applies to connections that are already open.",
		).perNamespace(),
		declare("max_ttl", durationOrOff(time.Second, 3650*24*time.Hour),
			func(s *target) *time.Duration { return &s.MaxTTL },
			"The longest lifetime that a write or a touch gives an item. Items that would never expire get this one. Items that are already stored keep theirs.",
		).perNamespace().needs("max_ttl"),
		declare("flush_enabled", boolean(),
			func(s *target) *bool { return &s.FlushEnabled },
			"Lets clients send flush_all.",
		).perNamespace(),
		declare("dump_enabled", boolean(),
			func(s *target) *bool { return &s.DumpEnabled },
			"Lets a client list the keys of its namespace, as rcctl keys and memcached-tool do.",
		).perNamespace(),
		declare("value_encoding", named[store.Encoding](store.EncodingNames[:]...),
			func(s *target) *store.Encoding { return &s.Encoding },
			"How items are written to Redis. A new cluster starts with compact. Redis clients can read raw and hex. Gateways read all three.",
		).perNamespace(),
		declareWith("hash_tags", boolean(),
			func(s *target) bool { return !s.IgnoreHashTags },
			func(s *target, on bool) { s.IgnoreHashTags = !on },
			"Lets a {tag} in a key choose its Redis master. With false, such keys are spread like any others. When you change it, items with such keys become misses.",
		).perNamespace(),
		declare("item_locks", boolean(),
			func(s *target) *bool { return &s.ItemLocks },
			"Makes writes respect Couchbase's locks and extended attributes, which costs Redis more. The first of those in a namespace turns it on.",
		).perNamespace().setByGateways().needs("marks"),
		declare("shared_with", clusterNames(),
			func(s *target) *[]string { return &s.SharedWith },
			"Other clusters that may use this cluster's namespaces in the same Redis.",
		).perNamespace(),
		declare("forget_after", durationOrOff(5*time.Second, 720*time.Hour),
			func(s *target) *time.Duration { return &s.ForgetAfter },
			"Forgets a node that has been silent this long in etcd, to the other nodes and in Redis."),
		declare("after_rollback", oneOf(word[bool]{"hide", false}, word[bool]{"keep", true}),
			func(s *target) *bool { return &s.KeepAfterRollback },
			"What becomes of the old items when a Redis master restarts and has lost later writes. With hide they are misses, and are removed after a day. Set keep before that if you restored a backup on purpose.",
		).perNamespace(),
		declare("read_from", oneOf(word[bool]{"master", false}, word[bool]{"zone", true}),
			func(s *target) *bool { return &s.ReadFromZone },
			"With zone, a replica in the node's --zone answers plain gets. They may then miss what other nodes wrote in the last two seconds.",
		).perNamespace(),
		declare("slowlog_threshold", durationOrOff(time.Nanosecond, time.Hour),
			func(s *target) *time.Duration { return &s.SlowlogThreshold },
			"Operations that take longer than this are listed by rcctl slowlog.",
		).perNamespace(),
		declare("log_level", levels(hclog.Trace, hclog.Debug, hclog.Info, hclog.Warn, hclog.Error),
			func(s *target) *hclog.Level { return &s.LogLevel },
			"How much the nodes log. Audit lines are always written."),
	}
}
