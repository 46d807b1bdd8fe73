package cluster

import (
	"context"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
)

const (
	// probeEvery is how often etcd is asked whether it is still there. A watch
	// on a connection that was cut without a word just stays quiet.
	probeEvery = 2 * time.Second
	// rereadEvery bounds how long a mirror can be wrong for any reason not foreseen,
	// such as a restore behind a proxy.
	rereadEvery = time.Minute
)

// follower is the state of the follow goroutine.
type follower struct {
	*Agent
	last    *Snapshot // the one in force, or the saved one before that
	applied string    // last as given to Config.Apply, encoded
	saved   string    // the contents of the snapshot file
	faults  []string  // already logged
	refusal error     // why the snapshot file could not be used
}

// follow reads the cluster's keys and watches them, over and over.
func (a *Agent) follow(ctx context.Context) {
	f := &follower{Agent: a}
	path := a.config.Dir.File(snapshotFile)
	if f.last, f.refusal = loadSnapshot(path, a.config.Cluster); f.refusal != nil {
		a.log.Error("refusing the saved snapshot", "file", path, "error", f.refusal)
	}
	for ctx.Err() == nil {
		m, err := a.load(ctx, clientv3.OpGet(a.root, clientv3.WithPrefix()))
		if err == nil {
			f.adopt(m)
			err = f.watch(ctx, m)
		}
		if err != nil && ctx.Err() == nil {
			f.lose(err)
			pause(ctx, retryPause, nil)
		}
	}
}

// watch adopts each change after m. It returns nil when m should be read anew.
func (f *follower) watch(ctx context.Context, m *mirror) error {
	client, err := f.config.Etcd.Client(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, rereadEvery)
	var probeErr error
	probed := make(chan struct{})
	// The probe runs beside the watch, since even opening one can hang.
	go func(revision int64) {
		defer close(probed)
		defer cancel()
		probeErr = f.probe(ctx, revision)
	}(m.revision)

	changes := client.Watch(clientv3.WithRequireLeader(ctx), f.root, clientv3.WithPrefix(), clientv3.WithRev(m.revision+1))
	for reply := range changes {
		if err := reply.Err(); err != nil {
			f.log.Debug("the watch on etcd ended", "error", err)
			pause(ctx, retryPause, nil)
			break
		}
		m = m.clone()
		for _, event := range reply.Events {
			path := strings.TrimPrefix(string(event.Kv.Key), f.root)
			if event.Type == clientv3.EventTypeDelete {
				delete(m.entries, strings.TrimPrefix(path, layout))
			} else {
				m.put(path, event.Kv)
			}
			m.revision = event.Kv.ModRevision
		}
		f.adopt(m)
	}
	cancel()
	<-probed
	return probeErr
}

// probe returns an error once etcd does not answer, and nil once etcd may hold
// another history than the one being watched. etcd's client would resume the
// watch at a revision that means something else there, and miss changes.
func (f *follower) probe(ctx context.Context, revision int64) error {
	ticker := time.NewTicker(probeEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.config.Etcd.Connected():
			return nil
		case <-ticker.C:
		}
		if now, _ := f.state(); now.mirror != nil {
			revision = max(revision, now.mirror.revision)
		}
		reply, err := f.txn(ctx, nil, clientv3.OpGet(f.path(settingsKey), clientv3.WithCountOnly()))
		if err != nil && ctx.Err() == nil {
			return err
		}
		if err != nil || reply.Header.Revision < revision {
			return nil // An error here is the end of the watch, which cut the call short.
		}
		revision = reply.Header.Revision
	}
}

// adopt puts m in force.
func (f *follower) adopt(m *mirror) {
	before, _ := f.state()
	if before.outage != nil {
		f.log.Info("etcd answers again")
	}
	if before.mirror != nil && m.revision < before.mirror.revision {
		f.log.Warn("etcd has gone back in time, as after a restore", "from_revision", before.mirror.revision, "to_revision", m.revision)
	}
	faults := append(m.faults(), m.roster().Conflicts()...)
	// The refused file may be the last copy of settings that ask for a login.
	_, stored := m.entries[settingsKey]
	undecided := f.refusal != nil && f.last == nil && !stored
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

	snapshot := before.snapshot
	if next := advance(f.base(m), m, f.config.Cluster); next != nil && !undecided && f.apply(next) {
		snapshot = next
		f.save()
	}
	f.update(func(s *state) { s.mirror, s.snapshot, s.outage = m, snapshot, nil })
}

// lose notes an outage. At the start, it is the cue for the saved snapshot.
func (f *follower) lose(err error) {
	before, _ := f.state()
	snapshot := before.snapshot
	switch {
	case snapshot == nil && etcd.Denied(err):
		// The start fails with it.
	case snapshot == nil && f.last != nil && f.apply(f.last):
		snapshot = f.last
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
	if encoded := encode(next); encoded != f.applied {
		if err := f.config.Apply(next); err != nil {
			f.log.Error("cannot apply the settings and users", "error", err)
			return false
		}
		f.last, f.applied = next, encoded
	}
	return true
}

// save is tried again with the next mirror if it fails.
func (f *follower) save() {
	if f.saved == f.applied {
		return
	}
	if err := f.config.Dir.Write(snapshotFile, []byte(f.applied+"\n")); err != nil {
		f.log.Error("cannot save the snapshot; a start without etcd would use an older one", "error", err)
		return
	}
	f.saved = f.applied
}
