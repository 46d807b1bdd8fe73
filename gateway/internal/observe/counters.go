package observe

import (
	"slices"

	"github.com/redcouch/redcouch/store"
)

// Count is a thing that is counted, other than an operation.
type Count uint8

// The counts. The list in counters says what each one means.
const (
	Accepted Count = iota
	RefusedTotal
	RefusedPerIP
	RefusedPerUser
	AcceptPauses
	HandshakeErrors
	IdleKicks
	ReadTimeouts
	WriteTimeouts
	MemoryWaits
	MemoryTimeouts
	Panics
	Logins
	LoginErrors
	LoginsLimited
	LoginTimeouts
	Denied
	Flushes
	BytesRead
	BytesWritten
	Batches
	SlowBatches
	MonitorDrops
	RemovalsDropped
	numCounts
)

// Levels are the readings behind the gauges, which the gateway takes when asked.
type Levels struct {
	MaxConnections, Connections, Sockets           int64
	Accepting                                      int64 // 1 or 0
	MaxBufferedBytes, BufferedBytes, BufferWaiters int64
	RemovalsPending                                int64
	NearCaches                                     []near // which the stores count themselves
}

type near = store.NearCacheStats

// Counter is one figure of a gateway.
type Counter struct {
	Name string // as in the reply to stats
	Help string
	// Gauge marks a level, which may fall. Any other counter only counts up.
	Gauge bool
	// Value counts from the asker's last "stats reset", and Total from the start.
	Value, Total uint64
}

// counter declares a Counter. It either counts or gauges.
type counter struct {
	name, help string
	count      func(*tally, *Levels) uint64
	gauge      func(*Levels) int64
	// private says that a namespace can be shown its own part, or that it is no secret.
	private bool
}

func (c counter) alsoPrivate() counter { c.private = true; return c }

// counters is the one list from which stats, the admin API and the metrics
// derive. Where memcached has the figure, the name is memcached's.
func counters() []counter {
	stores := []verb{verbSet, verbAdd, verbReplace, verbAppend, verbPrepend, verbCAS}
	return []counter{
		gauged("max_connections", "The limit on open client connections.", func(l *Levels) int64 { return l.MaxConnections }).alsoPrivate(),
		gauged("curr_connections", "Open client connections.", func(l *Levels) int64 { return l.Connections }).alsoPrivate(),
		counted("total_connections", "Connections accepted.", Accepted),
		counted("rejected_connections", "Connections refused by any limit.", RefusedTotal, RefusedPerIP, RefusedPerUser),
		counted("rejected_connections_per_ip", "Connections refused by max_connections_per_ip.", RefusedPerIP),
		counted("rejected_connections_per_user", "Logins refused by max_connections_per_user.", RefusedPerUser),
		gauged("connection_structures", "Client sockets held, with those that are closing.", func(l *Levels) int64 { return l.Sockets }),
		gauged("accepting_conns", "1 while serving, 0 once a drain has begun.", func(l *Levels) int64 { return l.Accepting }).alsoPrivate(),
		counted("listen_disabled_num", "Pauses in accepting, as for want of file descriptors.", AcceptPauses),
		counted("ssl_handshake_errors", "TLS handshakes that failed.", HandshakeErrors),

		ofVerbs("cmd_get", "Keys asked for.", anyResult, verbGet),
		ofVerbs("cmd_set", "Storage commands of every kind.", anyResult, stores...),
		counted("cmd_flush", "flush_all commands.", Flushes),
		ofVerbs("cmd_touch", "Keys touched, also by gat.", anyResult, verbTouch),
		ofVerbs("get_hits", "Keys asked for and found.", resultOK, verbGet),
		ofVerbs("get_misses", "Keys asked for and not found.", resultNotFound, verbGet),
		ofVerbs("delete_misses", "Deletes that found no item.", resultNotFound, verbDelete),
		ofVerbs("delete_hits", "Deletes that found an item.", resultOK, verbDelete),
		ofVerbs("incr_misses", "Increments that found no item.", resultNotFound, verbIncr),
		ofVerbs("incr_hits", "Increments that succeeded.", resultOK, verbIncr),
		ofVerbs("decr_misses", "Decrements that found no item.", resultNotFound, verbDecr),
		ofVerbs("decr_hits", "Decrements that succeeded.", resultOK, verbDecr),
		ofVerbs("cas_misses", "Compare-and-swaps that found no item.", resultNotFound, verbCAS),
		ofVerbs("cas_hits", "Compare-and-swaps that succeeded.", resultOK, verbCAS),
		ofVerbs("cas_badval", "Compare-and-swaps that met another CAS.", resultExists, verbCAS),
		ofVerbs("touch_hits", "Keys touched and found.", resultOK, verbTouch),
		ofVerbs("touch_misses", "Keys touched and not found.", resultNotFound, verbTouch),
		ofVerbs("total_items", "Values stored.", resultOK, stores...),
		ofVerbs("store_too_large", "Values refused for their size.", resultTooLarge, stores...),
		ofVerbs("store_no_memory", "Values refused because the store was full.", resultNoMemory, stores...),
		ofVerbs("backend_errors", "Operations that the store failed, and that did not run.", resultError),
		ofVerbs("backend_outcome_unknown", "Writes that may or may not have run.", resultUnknown),
		gauged("removals_pending", "Keys whose older item is yet to be removed, after a quiet write failed.", func(l *Levels) int64 { return l.RemovalsPending }),
		counted("removals_dropped", "Failed quiet writes that closed their connection, for too many removals were pending.", RemovalsDropped),
		counted("backend_batches", "Batches of operations given to the store.", Batches),
		counted("slow_batches", "Batches that took slowlog_threshold or longer.", SlowBatches),

		gauged("near_cache_size", "The limit on near_cache_bytes; 0 while the near cache is off.", ofNear(func(n near) int64 { return n.Size })),
		gauged("near_cache_bytes", "Memory that the near cache's items take.", ofNear(func(n near) int64 { return n.Bytes })),
		gauged("near_cache_items", "Items in the near cache.", ofNear(func(n near) int64 { return n.Items })),
		taken("near_cache_hits", "Reads that the near cache answered.", ofNear(func(n near) uint64 { return n.Hits })),
		taken("near_cache_misses", "Reads that tried the near cache and went to Redis.", ofNear(func(n near) uint64 { return n.Misses })),
		taken("near_cache_invalidations", "Items that left the near cache because they changed, or may have.", ofNear(func(n near) uint64 { return n.Invalidations })),
		taken("near_cache_evictions", "Items that left the near cache to make room.", ofNear(func(n near) uint64 { return n.Evictions })),

		counted("auth_cmds", "Logins, successful or not.", Logins),
		counted("auth_errors", "Logins that failed.", LoginErrors),
		counted("auth_limited", "Logins that failed unchecked, after too many failures from their address.", LoginsLimited),
		counted("login_timeouts", "Connections closed by login_timeout.", LoginTimeouts),
		counted("denied_requests", "Requests refused for want of a login or a right.", Denied).alsoPrivate(),
		counted("bytes_read", "Bytes received from clients.", BytesRead).alsoPrivate(),
		counted("bytes_written", "Bytes of replies to clients.", BytesWritten).alsoPrivate(),

		counted("idle_kicks", "Connections closed by idle_timeout.", IdleKicks),
		counted("read_timeouts", "Connections closed by read_timeout.", ReadTimeouts),
		counted("write_timeouts", "Connections closed by write_timeout.", WriteTimeouts),
		gauged("max_buffered_bytes", "The limit on buffered_bytes.", func(l *Levels) int64 { return l.MaxBufferedBytes }),
		gauged("buffered_bytes", "Memory held for requests and replies in flight.", func(l *Levels) int64 { return l.BufferedBytes }),
		gauged("buffer_waiters", "Connections that wait for room within max_buffered_bytes.", func(l *Levels) int64 { return l.BufferWaiters }),
		counted("buffer_waits", "Waits for room within max_buffered_bytes.", MemoryWaits),
		counted("buffer_timeouts", "Connections closed after waiting read_timeout for room.", MemoryTimeouts),
		counted("monitor_dropped", "Events that a monitor was too slow for.", MonitorDrops),
		counted("connection_panics", "Connections closed by a fault in the gateway.", Panics),
	}
}

func gauged(name, help string, read func(*Levels) int64) counter {
	return counter{name: name, help: help, gauge: read}
}

// ofNear sums a figure over the near caches.
func ofNear[N int64 | uint64](read func(near) N) func(*Levels) N {
	return func(l *Levels) (sum N) {
		for _, n := range l.NearCaches {
			sum += read(n)
		}
		return sum
	}
}

// taken is for a count that something else keeps.
func taken(name, help string, read func(*Levels) uint64) counter {
	return counter{name: name, help: help, count: func(_ *tally, l *Levels) uint64 { return read(l) }}
}

func counted(name, help string, counts ...Count) counter {
	return counter{name: name, help: help, count: func(t *tally, _ *Levels) (sum uint64) {
		for _, c := range counts {
			sum += t.counts[c]
		}
		return sum
	}}
}

// anyResult leaves out too_large, as memcached's cmd_set does.
const anyResult = numResults

// ofVerbs counts the operations with a result, of the given verbs or else of all.
func ofVerbs(name, help string, want result, verbs ...verb) counter {
	return counter{name: name, help: help, private: true, count: func(t *tally, _ *Levels) (sum uint64) {
		for v := range numVerbs {
			for r := range numResults {
				if (want == r || want == anyResult && r != resultTooLarge) && (len(verbs) == 0 || slices.Contains(verbs, v)) {
					sum += t.verbs[v].results[r]
				}
			}
		}
		return sum
	}}
}

// View is whose figures a client sees.
type View struct {
	Namespace string
	// Private leaves out all that the clients of other namespaces add.
	Private bool
}

// sum is nil for a namespace that is counted together with others.
func (o *Observer) sum(v View) *tally {
	if !v.Private {
		return o.meter.sum()
	}
	if l := o.ledgers.of(v.Namespace); l.name != others {
		return o.meter.sumOf(l)
	}
	return nil
}

// Counters returns the gateway's own figures in a fixed order.
func (o *Observer) Counters(levels *Levels, v View) []Counter {
	// The baseline comes first, so that a reset meanwhile cannot put it ahead.
	known, _ := o.baselines.Load(v)
	baseline, _ := known.(map[string]uint64)
	total := o.sum(v)
	var list []Counter
	for _, c := range counters() {
		if v.Private && !c.private || total == nil && c.count != nil {
			continue
		}
		figure := Counter{Name: c.name, Help: c.help, Gauge: c.gauge != nil}
		if figure.Gauge {
			figure.Total = uint64(c.gauge(levels))
		} else {
			figure.Total = c.count(total, levels)
		}
		figure.Value = figure.Total - min(baseline[c.name], figure.Total)
		list = append(list, figure)
	}
	return list
}

// Reset makes each Counter's Value start again from 0, for one view. Nothing that is
// counted ever falls, so it shows to no one else.
func (o *Observer) Reset(levels *Levels, v View) {
	baseline := map[string]uint64{}
	for _, c := range o.Counters(levels, v) {
		if !c.Gauge {
			baseline[c.Name] = c.Total
		}
	}
	o.baselines.Store(v, baseline)
}

// StoreCounters names the figures of a store.
func StoreCounters(s store.Stats) []Counter {
	list := []Counter{
		{Name: "limit_maxbytes", Help: "The store's memory limit, or 0.", Gauge: true, Total: s.MaxBytes},
		{Name: "bytes", Help: "Memory that the store uses.", Gauge: true, Total: s.Bytes},
		{Name: "curr_items", Help: "Keys in the store, over all namespaces.", Gauge: true, Total: s.Items},
		{Name: "evictions", Help: "Items that the store removed to make room.", Total: s.Evictions},
		{Name: "reclaimed", Help: "Items that the store removed because they had expired.", Total: s.Expired},
		{Name: "corrupt_items", Help: "Reads by this gateway that met something other than an item.", Total: s.Corrupt},
		{Name: "refused_flags", Help: "Writes by this gateway whose flags did not fit a shared prefix.", Total: s.Misfits},
	}
	for i := range list {
		list[i].Value = list[i].Total
	}
	return list
}
