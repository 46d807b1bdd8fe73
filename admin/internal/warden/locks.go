package warden

import (
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
)

// A plain write does not see a lock. So a gateway grants one only while every other
// is known to guard its writes:
//
//   - A member has confirmed the setting item_locks in etcd.
//   - Every gateway with a heartbeat says so in its mark. It learns that it must from
//     the mark of the one that wants locks.
//   - One without a heartbeat guards by itself, before the others find it silent.
//
// A gateway that no longer wants locks keeps that mark until the last one has run out.

const (
	// longestLock is as in Couchbase, with a margin for a lock that is on its way.
	longestLock = 35 * time.Second
	// lease is how long after a heartbeat writes may be plain.
	lease = marks.Silence / 2
)

// Locks is how far a namespace has come with item_locks.
type Locks uint8

// The stages.
const (
	Plain   Locks = iota // writes ignore locks, and none is granted
	Guarded              // writes respect locks, and none is granted
	Granted
)

// grant is what this gateway has done about the locks of one namespace.
type grant struct {
	// wanted is when it last wanted to grant them.
	wanted time.Time
	// revision is the first revision of the settings in which it saw item_locks on, or 0
	// while that is off.
	revision int64
}

func (g grant) held() bool { return time.Since(g.wanted) < longestLock }

func (w *Warden) locksOf(f *facts, s *cluster.Snapshot, namespace string) Locks {
	if w.book == nil {
		return Granted // Nobody else writes to this store, and a guard costs it nothing.
	}
	wanted := w.config.Node.Resolve(s, namespace).ItemLocks || f.olderPeers
	switch stage := f.locks[namespace]; {
	case wanted && stage == Granted:
		return Granted
	case wanted, stage != Plain, time.Since(f.heard) >= lease:
		return Guarded
	}
	return Plain
}

// mustGuard reports whether any gateway may hold a lock in a namespace.
func (w *Warden) mustGuard(f *facts, namespace string) bool {
	return w.grants[namespace].held() || slices.ContainsFunc(f.others(), func(g marks.Gateway) bool {
		return g.Uses[namespace].Locks && time.Since(g.Seen) < marks.Silence+longestLock
	})
}

// adviseLocks finds the stage of each namespace, and reports whether one has just
// begun to wait for other gateways.
func (w *Warden) adviseLocks(view cluster.View, used []string) (waiting bool) {
	f := w.facts.Load()
	if w.book == nil {
		return false
	}
	var own marks.Gateway
	if f.reading != nil {
		own = f.reading.Own
	}
	grants, locks, old := map[string]grant{}, map[string]Locks{}, f.olderPeers
	for _, namespace := range used {
		g, known := w.grants[namespace]
		set := w.config.Node.Resolve(view.Snapshot, namespace).ItemLocks
		switch {
		case !set:
			g.revision = 0
		case g.revision == 0:
			g.revision = view.Snapshot.Settings.Revision
		}
		// A lock from before a restart or an upgrade may still be held.
		if set || old || !known && (own.Uses[namespace].Locks && time.Since(own.Seen) < longestLock || w.inherits(f, view.Snapshot)) {
			g.wanted = time.Now()
		}
		if !g.wanted.IsZero() && (g.held() || own.Uses[namespace].Locks) {
			grants[namespace] = g
		}
		if set || old {
			if w.allGuard(f, view, namespace, g.revision) {
				locks[namespace] = Granted
			} else {
				waiting = true
			}
		}
	}
	w.grants = grants
	for _, namespace := range used {
		if locks[namespace] == Plain && (w.mustGuard(f, namespace) || own.Uses[namespace].Guards) {
			locks[namespace] = Guarded
		}
	}
	w.learn(func(f *facts) { f.locks = locks })
	return waiting
}

func (w *Warden) allGuard(f *facts, view cluster.View, namespace string, revision int64) bool {
	if f.reading == nil || f.trouble == nil && f.unwritten == nil && !f.reading.Own.Uses[namespace].Locks {
		return false
	}
	for _, n := range view.Roster.Members() {
		if view.Connected && n.Instance != w.config.Self.Instance && slices.Contains(n.Features, cluster.KeepsMarks) && !cluster.Confirms(cluster.SettingsTopic, revision)(n) {
			return false
		}
	}
	// Without a mark, this gateway's own writes have been guarded since its lease ended.
	if !f.reading.Own.Uses[namespace].Guards && time.Since(f.heard) < marks.Silence {
		return false
	}
	return !slices.ContainsFunc(f.others(), func(g marks.Gateway) bool {
		use, uses := g.Uses[namespace]
		return uses && g.Live() && !use.Guards
	})
}
