package admin

import (
	"time"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/pulse"
)

const (
	// beatsFile lets a node notice a rollback although it has restarted too, as it
	// does when it shares a machine with Redis.
	beatsFile = "beats.json"
	saveBeats = 10 * time.Second
)

// rollbackHider is a store whose servers may come back with old data.
type rollbackHider interface {
	HideRollbacks(keeps func(namespace string) bool, earlier pulse.Beats) (beats func() pulse.Beats)
}

type savedBeats struct {
	Format   int                    `json:"format"`
	Backends map[string]pulse.Beats `json:"backends"`
}

// hideRollbacks must come before the first request.
func (s *service) hideRollbacks(dir *datadir.Dir) {
	var saved savedBeats
	if err := dir.ReadJSON(beatsFile, &saved); err != nil {
		s.log.Warn("cannot tell whether Redis has lost writes while this node was stopped", "file", dir.File(beatsFile), "error", err)
	}
	keeps := func(namespace string) bool { return s.settingsOf(namespace).AfterRollback == settings.Keep }
	watched := map[string]func() pulse.Beats{}
	for _, b := range s.backends.All() {
		if hider, ok := store.As[rollbackHider](b.Store); ok {
			watched[b.Name] = hider.HideRollbacks(keeps, saved.Backends[b.Name])
		}
	}
	if len(watched) == 0 {
		return
	}
	keepSaved(s, dir, beatsFile, saveBeats, func() savedBeats {
		now := savedBeats{Format: 1, Backends: map[string]pulse.Beats{}}
		for name, beats := range watched {
			now.Backends[name] = beats()
		}
		return now
	})
}
