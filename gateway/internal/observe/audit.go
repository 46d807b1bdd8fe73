package observe

import (
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// A client may flush thousands of times a second, and must not fill the disk.
const (
	auditedFlushes = 10
	auditPeriod    = time.Minute
)

// FlushAudit writes the audit line of a client's flush_all. Each user has its own
// allowance in each namespace, so that one cannot hide another's flush.
type FlushAudit struct {
	mu      sync.Mutex
	periods map[flusher]flushCount
}

type flusher struct{ user, namespace string }

type flushCount struct {
	since   time.Time
	flushes int
}

// Record logs a flush, or past the allowance counts it for the user's next line.
func (a *FlushAudit) Record(log hclog.Logger, user, namespace, address string, delay int64, now time.Time) {
	who := flusher{user, namespace}
	a.mu.Lock()
	count := a.periods[who]
	unlogged := 0
	if now.Sub(count.since) >= auditPeriod {
		unlogged, count = count.flushes-auditedFlushes, flushCount{since: now}
		maps.DeleteFunc(a.periods, func(_ flusher, c flushCount) bool { return now.Sub(c.since) > 24*time.Hour })
	}
	if count.flushes++; a.periods == nil {
		a.periods = map[flusher]flushCount{}
	}
	a.periods[who] = count
	a.mu.Unlock()

	if count.flushes > auditedFlushes {
		return
	}
	if user != "" {
		address = user + "@" + address
	}
	line := []any{"action", "flush_all", "client", address, "namespace", namespace, "delay", delay}
	if unlogged > 0 {
		line = append(line, "unlogged", unlogged)
	}
	log.Info("audit", line...)
}
