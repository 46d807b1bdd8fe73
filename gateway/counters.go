package gateway

import (
	"context"
	"fmt"
	"slices"
)

// Counter is one figure of a gateway.
type Counter struct {
	Name string // as in the reply to stats
	Help string
	// Gauge marks a level, which may fall. Any other counter only counts up.
	Gauge bool
	// Value counts from the last "stats reset", and Total from the start.
	Value, Total uint64
}

// counter declares a Counter. It either counts or gauges.
type counter struct {
	name, help string
	count      func(*tally) uint64
	gauge      func(*Gateway) int64
}

// counters is the one list from which stats, the admin API and the metrics
// derive. Where memcached has the figure, the name is memcached's.
func counters() []counter {
	stores := []verb{verbSet, verbAdd, verbReplace, verbAppend, verbPrepend, verbCAS}
	return []counter{
		gauged("max_connections", "The limit on open client connections.", func(g *Gateway) int64 {
			return int64(g.view.Load().Settings.MaxConnections)
		}),
		gauged("curr_connections", "Open client connections.", func(g *Gateway) int64 {
			seated, _ := g.conns.size()
			return int64(seated)
		}),
		counted("total_connections", "Connections accepted.", accepted),
		counted("rejected_connections", "Connections refused by any limit.", refusedTotal, refusedPerIP, refusedPerUser),
		counted("rejected_connections_per_ip", "Connections refused by max_connections_per_ip.", refusedPerIP),
		counted("rejected_connections_per_user", "Logins refused by max_connections_per_user.", refusedPerUser),
		gauged("connection_structures", "Client sockets held, with those that are closing.", func(g *Gateway) int64 {
			_, all := g.conns.size()
			return int64(all)
		}),
		gauged("accepting_conns", "1 while serving, 0 once a drain has begun.", func(g *Gateway) int64 {
			if g.draining.Load() {
				return 0
			}
			return 1
		}),
		counted("listen_disabled_num", "Pauses in accepting, as for want of file descriptors.", acceptPauses),
		counted("ssl_handshake_errors", "TLS handshakes that failed.", handshakeErrors),

		ofVerbs("cmd_get", "Keys asked for.", anyResult, verbGet),
		ofVerbs("cmd_set", "Storage commands of every kind.", anyResult, stores...),
		counted("cmd_flush", "flush_all commands.", flushes),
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
		counted("backend_batches", "Batches of operations given to the store.", batches),
		counted("slow_batches", "Batches that took slowlog_threshold or longer.", slowBatches),

		counted("auth_cmds", "Logins, successful or not.", logins),
		counted("auth_errors", "Logins that failed.", loginErrors),
		counted("denied_requests", "Requests refused for want of a login or a right.", denied),
		counted("bytes_read", "Bytes received from clients.", bytesRead),
		counted("bytes_written", "Bytes of replies to clients.", bytesWritten),

		counted("idle_kicks", "Connections closed by idle_timeout.", idleKicks),
		counted("read_timeouts", "Connections closed by read_timeout.", readTimeouts),
		counted("write_timeouts", "Connections closed by write_timeout.", writeTimeouts),
		gauged("max_buffered_bytes", "The limit on buffered_bytes.", func(g *Gateway) int64 {
			return g.view.Load().Settings.MaxBufferedBytes
		}),
		gauged("buffered_bytes", "Memory held for requests and replies in flight.", func(g *Gateway) int64 {
			used, _ := g.memory.Usage()
			return used
		}),
		gauged("buffer_waiters", "Connections that wait for room within max_buffered_bytes.", func(g *Gateway) int64 {
			_, waiting := g.memory.Usage()
			return int64(waiting)
		}),
		counted("buffer_waits", "Waits for room within max_buffered_bytes.", memoryWaits),
		counted("buffer_timeouts", "Connections closed after waiting read_timeout for room.", memoryTimeouts),
		counted("monitor_dropped", "Events that a monitor was too slow for.", monitorDrops),
		counted("connection_panics", "Connections closed by a fault in the gateway.", panics),
	}
}

func gauged(name, help string, read func(*Gateway) int64) counter {
	return counter{name: name, help: help, gauge: read}
}

func counted(name, help string, counts ...count) counter {
	return counter{name: name, help: help, count: func(t *tally) (sum uint64) {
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
	return counter{name: name, help: help, count: func(t *tally) (sum uint64) {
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

// Counters returns this gateway's own figures, in a fixed order.
func (g *Gateway) Counters() []Counter {
	// The baseline comes first, so that a reset meanwhile cannot put it ahead.
	baseline := g.meter.baseline.Load()
	total := g.meter.sum()
	var list []Counter
	for _, c := range counters() {
		if c.gauge != nil {
			level := uint64(c.gauge(g))
			list = append(list, Counter{c.name, c.help, true, level, level})
		} else {
			n := c.count(total)
			list = append(list, Counter{c.name, c.help, false, n - c.count(baseline), n})
		}
	}
	return list
}

// StoreCounters returns the figures of the store. Gateways may share a store,
// so these are not to be added up, and "stats reset" leaves them alone.
func (g *Gateway) StoreCounters(ctx context.Context) ([]Counter, error) {
	s, err := g.config.Store.Stats(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading the store's figures: %w", err)
	}
	list := []Counter{
		{Name: "limit_maxbytes", Help: "The store's memory limit, or 0.", Gauge: true, Total: s.MaxBytes},
		{Name: "bytes", Help: "Memory that the store uses.", Gauge: true, Total: s.Bytes},
		{Name: "curr_items", Help: "Keys in the store, over all namespaces.", Gauge: true, Total: s.Items},
		{Name: "evictions", Help: "Items that the store removed to make room.", Total: s.Evictions},
		{Name: "reclaimed", Help: "Items that the store removed because they had expired.", Total: s.Expired},
		{Name: "corrupt_items", Help: "Reads by this gateway that met something other than an item.", Total: s.Corrupt},
	}
	for i := range list {
		list[i].Value = list[i].Total
	}
	return list, nil
}
