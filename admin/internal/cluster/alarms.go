package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/internal/pause"
)

const alarmsEvery = 30 * time.Second

// knownAlarms is etcd's answer to the latest question. Answers can overtake one another.
type knownAlarms struct {
	mu     sync.Mutex
	raised []string
	asked  time.Time
}

// note takes an answer, and reports whether that changed what is known.
func (k *knownAlarms) note(raised []string, asked time.Time) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if asked.Before(k.asked) {
		return false
	}
	changed := !slices.Equal(raised, k.raised)
	k.raised, k.asked = raised, asked
	return changed
}

// watchAlarms asks etcd for its alarms now and then. Leases and reads go on
// under an alarm, so nothing else would show it before a change fails.
func (a *Agent) watchAlarms(ctx context.Context) {
	if _, err := a.await(ctx, func(s state) bool { return s.mirror != nil || s.outage != nil && !etcd.Denied(s.outage) }); err != nil {
		return
	}
	for {
		if a.readAlarms(ctx, etcd.Timeout); !pause.For(ctx, alarmsEvery) {
			return
		}
	}
}

func (a *Agent) readAlarms(ctx context.Context, limit time.Duration) {
	asked := time.Now()
	raised, err := a.config.Etcd.Alarms(ctx, limit)
	if err != nil || !a.alarms.note(raised, asked) {
		return
	}
	if len(raised) > 0 {
		a.log.Error("etcd has raised an alarm, and refuses changes; run `rcctl doctor`", "alarms", raised)
	} else {
		a.log.Info("etcd's alarms are lifted")
	}
}

// Alarms lists those that etcd had raised when it was last asked.
func (a *Agent) Alarms() []string {
	a.alarms.mu.Lock()
	defer a.alarms.mu.Unlock()
	return a.alarms.raised
}

// FreshAlarms is Alarms after asking etcd, if that answers soon.
func (a *Agent) FreshAlarms(ctx context.Context) []string {
	if a.Outage() == nil {
		a.readAlarms(ctx, briefly)
	}
	return a.Alarms()
}

// FailingMembers says why each of etcd's endpoints that cannot take a change cannot.
func (a *Agent) FailingMembers(ctx context.Context) map[string]error {
	return a.config.Etcd.Failing(ctx, a.path(settingsKey))
}
