package admin

import (
	"time"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/pulse"
)

const (
	// beatsFile lets a node notice a rollback although it has restarted too, as it
	// does when it shares a machine with Redis.
	beatsFile = "beats.json"
	saveBeats = time.Second
	idleGrain = 10 * time.Second
)

// pulser is a store that writes heartbeats to its servers.
type pulser interface{ Pulse() *pulse.Watch }

type savedBeats struct {
	Format   int                    `json:"format"`
	Backends map[string]pulse.Beats `json:"backends"`
}

// resumeBeats must come before the gateway is made, which begins the beats.
func (s *service) resumeBeats(dir *datadir.Dir) {
	var saved savedBeats
	if err := dir.ReadJSON(beatsFile, &saved); err != nil {
		s.log.Warn("cannot tell whether Redis has lost writes while this node was stopped", "file", dir.File(beatsFile), "error", err)
	}
	watches := map[string]*pulse.Watch{}
	for _, b := range s.backends.All() {
		if r, ok := store.As[pulser](b.Store); ok {
			watches[b.Name] = r.Pulse()
			r.Pulse().Resume(saved.Backends[b.Name])
		}
	}
	if len(watches) == 0 {
		return
	}
	keepSaved(s, dir, beatsFile, saveBeats, func() savedBeats {
		now := savedBeats{Format: 1, Backends: map[string]pulse.Beats{}}
		for name, w := range watches {
			now.Backends[name] = w.Beats()
			for slot, beat := range now.Backends[name] {
				// An earlier time is true as well, and spares an idle node's disk.
				beat.Time = max(beat.Wrote, beat.Time-beat.Time%idleGrain.Microseconds())
				now.Backends[name][slot] = beat
			}
		}
		return now
	})
}
