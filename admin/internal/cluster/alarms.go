package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/etcd"
)

const alarmsEvery = 30 * time.Second

// watchAlarms asks etcd for its alarms now and then. Leases and reads go on
// under an alarm, so nothing else would show it before a change fails.
func (a *Agent) watchAlarms(ctx context.Context) {
	if _, err := a.await(ctx, func(s state) bool { return s.mirror != nil || s.outage != nil && !etcd.Denied(s.outage) }); err != nil {
		return
	}
	for {
		if a.readAlarms(ctx, etcd.Timeout); !pause(ctx, alarmsEvery, nil) {
			return
		}
	}
}

func (a *Agent) readAlarms(ctx context.Context, limit time.Duration) {
	raised, err := a.config.Etcd.Alarms(ctx, limit)
	if err != nil || slices.Equal(raised, a.Alarms()) {
		return
	}
	a.update(func(s *state) { s.alarms = raised })
	if len(raised) > 0 {
		a.log.Error("etcd has raised an alarm, and refuses changes; run `rcctl doctor`", "alarms", raised)
	} else {
		a.log.Info("etcd's alarms are lifted")
	}
}

// Alarms lists those that etcd had raised when it was last asked.
func (a *Agent) Alarms() []string {
	now, _ := a.state()
	return now.alarms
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
