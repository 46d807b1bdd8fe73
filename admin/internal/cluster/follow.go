package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"

	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/internal/pause"
)

// follower is the state of the follow goroutine.
type follower struct {
	*Agent
	stored  Users    // as etcd has them
	faults  []string // already logged
	refusal error    // why the snapshot file could not be used

	// mu lets Deliver make a snapshot while follow waits for etcd.
	mu      sync.Mutex
	last    *Snapshot // the one in force, or the saved one before that
	applied bool      // whether Config.Apply has had last
	member  bool      // whether etcd has had this process's record
	saver   saver
	// delivered has the revisions of the changes that came from other nodes, by key.
	delivered map[string]int64
	// overtaken says that one came after etcd was last read whole.
	overtaken bool
}

func newFollower(a *Agent) *follower {
	f := &follower{Agent: a, saver: saver{dir: a.config.Dir}, delivered: map[string]int64{}}
	if f.last, f.refusal = loadSnapshot(a.config.Dir, a.config.Cluster); f.refusal != nil {
		a.log.Error("refusing the saved snapshot", "file", a.config.Dir.File(snapshotFile), "error", f.refusal)
	}
	return f
}

// follow reads the cluster's keys and watches them, over and over.
func (f *follower) follow(ctx context.Context) {
	for ctx.Err() == nil {
		m, err := f.reread(ctx)
		if err == nil && f.adopt(m) {
			err = f.watch(ctx, m)
		}
		if err != nil && ctx.Err() == nil {
			f.lose(err)
			pause.For(ctx, retryPause)
		}
	}
}

func (f *follower) latestSnapshot() *Snapshot {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last
}

// undecided reports whether etcd is empty and the snapshot file could not be used. That
// file may then be the last copy of settings that require a login.
func (f *follower) undecided(m *mirror, last *Snapshot) bool {
	return f.refusal != nil && last == nil && m.blank() && f.stored.Len() == 0
}

// adopt puts m in force, unless a delivered change may be newer.
func (f *follower) adopt(m *mirror) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.overtaken {
		return false
	}
	clear(f.delivered)
	before, _ := f.state()
	if before.outage != nil {
		f.log.Info("etcd answers again")
	}
	if before.mirror != nil && m.revision < before.mirror.revision {
		f.log.Warn("etcd has gone back in time, as after a restore", "from_revision", before.mirror.revision, "to_revision", m.revision)
	}
	faults := append(m.faults(), m.roster().Conflicts()...)
	undecided := f.undecided(m, f.last)
	if undecided {
		faults = append(faults, "serving nothing, as etcd has no settings for this cluster and the saved snapshot was refused; "+
			"to start with the defaults, remove "+f.config.Dir.File(snapshotFile)+" and restart")
	}
	for _, fault := range faults {
		if !slices.Contains(f.faults, fault) {
			f.log.Error("the cluster needs attention", "problem", fault)
		}
	}
	f.faults = faults

	snapshot, unsaved := before.snapshot, before.unsaved
	if next := advance(f.last, m, f.stored, f.config.Cluster, f.config.Etcd.Name()); next != nil && !undecided && f.apply(next) {
		snapshot, unsaved = next, ""
		f.migrate(next, m)
		// It is tried again with the next mirror.
		if err := f.saver.save(next); err != nil {
			f.log.Error("cannot save the snapshot; a start without etcd would use an older one", "error", err)
			// Keep only the errno. The whole error names a temporary file, and so would change
			// the node's record with each try.
			errno, _ := errors.AsType[syscall.Errno](err)
			unsaved = cmp.Or(errno, syscall.EIO).Error()
		}
	}
	f.update(func(s *state) { s.mirror, s.snapshot, s.outage, s.unsaved = m, snapshot, nil, unsaved })
	return true
}

// lose notes an outage of etcd. A node that has no settings yet then starts from its saved
// snapshot.
func (f *follower) lose(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before, _ := f.state()
	snapshot := before.snapshot
	switch {
	case snapshot == nil && etcd.Denied(err):
		// The start fails with it.
	case snapshot == nil && f.last != nil && f.apply(f.last):
		snapshot = f.last
		f.migrate(snapshot, nil)
		f.log.Warn("starting from the saved snapshot", "revision", snapshot.Settings.Revision, "users", snapshot.Users.Len(), "error", err)
	case before.outage != nil:
		// It is logged already.
	case snapshot == nil:
		f.log.Warn("serving nothing until etcd answers, as there is no saved snapshot to use", "error", err)
	default:
		f.log.Warn("going on with the last settings", "error", err)
	}
	f.update(func(s *state) { s.snapshot, s.outage = snapshot, err })
}

func (f *follower) apply(next *Snapshot) bool {
	next.InForce, _ = next.Settings.Values.Resolve() // They were checked when read.
	if !f.applied || next.Users.byName != f.last.Users.byName || !next.sameApartFromUsers(f.last) {
		f.hideFlushes(next.Flushes)
		if err := f.config.Apply(next); err != nil {
			f.log.Error("cannot apply the settings and users", "error", err)
			return false
		}
		f.last, f.applied = next, true
	}
	return true
}
