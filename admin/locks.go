package admin

import (
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/pause"
)

// needLocks turns item_locks on, for a client that has asked for a lock.
func (s *service) needLocks(namespace string) {
	if _, begun := s.locksNeeded.LoadOrStore(namespace, true); begun {
		return
	}
	s.tasks.Go(func() {
		defer s.locksNeeded.Delete(namespace)
		if s.settingsOf(namespace).ItemLocks || s.wardenOf(namespace).Verdict(s.agent.Snapshot(), namespace).OlderPeers {
			return
		}
		if err := s.setSetting(s.life, namespace, "item_locks", "true", "a client asked for a lock"); err != nil && s.life.Err() == nil {
			s.log.Warn("no lock can be granted until item_locks is on, and it cannot be set", "namespace", namespace, "error", err)
			pause.For(s.life, time.Second) // Clients ask again at once.
		}
	})
}

// confirmSettings tells the other nodes which settings and stores all requests run under.
func (s *service) confirmSettings() {
	s.tasks.Go(s.endTagsChanges) // which waits for these confirmations
	for confirmed := ([2]int64{}); s.life.Err() == nil; {
		view, changed := s.agent.Watch()
		if steps := [2]int64{view.Snapshot.Settings.Revision, view.Snapshot.Stores.Step}; steps != confirmed && s.gateway.AwaitApplied(s.life) == nil {
			s.agent.Confirm(cluster.SettingsTopic, steps[0])
			s.agent.Confirm(cluster.StoresTopic, steps[1])
			confirmed = steps
		}
		select {
		case <-changed:
		case <-s.life.Done():
		}
	}
}
