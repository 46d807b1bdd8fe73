// Package warden decides, for one back end, which namespaces this node may serve
// from it, and whether their writes must respect locks.
//
//	etcd: stores, settings, members ─┐               ┌─▶ Verdicts ─▶ the data plane
//	                                 ├─▶ facts ──────┼─▶ this gateway's mark in Redis
//	Redis: marks, servers ───────────┘               └─▶ the record of stores in etcd
//
// Run's goroutine gathers the facts, every second and at each change in etcd.
// They are immutable, and every verdict is a function of them and a snapshot.
// So a new snapshot is judged at once, without waiting for Redis.
package warden

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
)

const (
	beatEvery = time.Second
	// soon is the pause while clients wait for the outcome.
	soon = 50 * time.Millisecond
	// identifyEvery is how often the servers are asked who they are.
	identifyEvery = 10 * time.Second
	// mostOvertaken bounds the rounds that are repeated without a pause, because the marks
	// or etcd changed under them.
	mostOvertaken = 8
	// stopTimeout bounds the last heartbeat.
	stopTimeout = 250 * time.Millisecond
)

// Node is what a warden needs of the node that it works for.
type Node interface {
	// Resolve returns the settings of a namespace.
	Resolve(s *cluster.Snapshot, namespace string) settings.Resolved
	// Listeners lists the namespaces that clients land in without a login.
	Listeners() []string
	// Reapply puts the verdicts in force, if they have changed.
	Reapply()
	// AwaitApplied returns once no request runs under an earlier verdict.
	AwaitApplied(context.Context) error
	// FirstLook must succeed before the cluster serves anything new from a Redis.
	FirstLook(context.Context, *routing.Router, marks.Reading) error
}

// Config is what a Warden is made from.
type Config struct {
	Node     Node
	Agent    *cluster.Agent
	Cluster  string
	Lone     bool // the node runs its own etcd
	Self     cluster.Node
	Backends *backend.Set
	Backend  *backend.Backend
	Logger   hclog.Logger
}

// Warden watches over one back end.
type Warden struct {
	config Config
	book   *marks.Book // nil without Redis
	facts  atomic.Pointer[facts]
	judged chan struct{} // closed after the first round

	// These are Run's own.
	identified time.Time
	lapse      *time.Timer
	grants     map[string]grant
}

// facts is all that a warden knows, apart from the snapshot.
type facts struct {
	// self is the part of this gateway's mark that says who it is.
	self   marks.Mark
	place  cluster.Place
	roster cluster.Roster
	// olderPeers says that a member keeps no marks, and grants locks without asking.
	olderPeers bool
	// looked says that Redis has been asked, whether or not it has answered.
	looked bool
	// inherited says that the cluster served before there were marks.
	inherited bool
	// reading is nil until Redis has answered. It is empty if Redis refuses to.
	reading *marks.Reading
	// trouble is why the last round could not beat or read, and unwritten why the
	// mark could not be changed.
	trouble, unwritten error
	// heard is when this gateway's mark and heartbeat were last known to be in Redis.
	heard time.Time
	// fitted has the recorded stores that were found to be this back end. That finding is
	// kept through failovers, in which nodes see different servers for a while.
	fitted map[homeID]bool
	// locks has the namespaces whose writes are not plain.
	locks map[string]Locks
}

// New returns a warden that knows nothing yet.
func New(config Config) *Warden {
	w := &Warden{config: config, judged: make(chan struct{}), grants: map[string]grant{}}
	if r := config.Backend.Redis; r != nil {
		w.book = marks.Open(r.Router(), config.Self.Folder+"/"+config.Self.Name+"/"+config.Backend.Name)
	}
	w.facts.Store(&facts{place: config.Self.PlaceOf(config.Backend.Name)})
	return w
}

// Judged is closed once the warden has looked at Redis, or has failed to.
func (w *Warden) Judged() <-chan struct{} { return w.judged }

// Place returns where the back end keeps its items.
func (w *Warden) Place() cluster.Place { return w.facts.Load().place }

// Run keeps the verdicts current until ctx ends. The node must have its settings.
func (w *Warden) Run(ctx context.Context) {
	w.lapse = time.AfterFunc(lease, w.config.Node.Reapply)
	defer w.lapse.Stop()
	first, _ := w.config.Agent.Watch()
	w.learn(func(f *facts) { f.inherited = first.Snapshot.Stores.Step == 0 && first.Snapshot.Membership.Version > 0 })
	judged := sync.OnceFunc(func() { close(w.judged) })
	for overtaken := 0; ctx.Err() == nil; {
		view, changed := w.config.Agent.Watch()
		wait := w.round(ctx, view)
		if overtaken++; wait == 0 && overtaken < mostOvertaken {
			continue
		} else if wait == 0 {
			pause.For(ctx, soon+rand.N(beatEvery/2)) //nolint:gosec // only spreads writers
		}
		judged()
		overtaken = 0
		pause.For(ctx, soon/5) // A burst of changes in etcd makes few rounds.
		pause.Until(ctx, wait, changed)
	}
	if r := w.facts.Load().reading; r != nil && r.Marked {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
		defer cancel()
		_ = w.book.Stop(ctx) // Else the others wait until it has been silent for long.
	}
}

// round gathers the facts once, and acts on them. It returns how soon the next round is
// due, which is 0 if the marks or the record in etcd have changed meanwhile.
func (w *Warden) round(ctx context.Context, view cluster.View) time.Duration {
	w.learn(func(f *facts) {
		f.self, f.roster, f.olderPeers = w.selfIn(view.Snapshot), view.Roster, len(view.Roster.Lacking(cluster.KeepsMarks)) > 0
	})
	if w.book != nil {
		w.look(ctx)
		w.config.Agent.SetPlace(w.config.Backend.Name, w.config.Backend.Namespaces, w.Place())
	}
	w.learn(func(f *facts) { f.looked = true })
	// Node.FirstLook may have changed the settings.
	view.Snapshot = w.config.Agent.Snapshot()
	used := w.NamespacesInUse(view.Snapshot)
	waiting := w.adviseLocks(view, used)
	w.noteFitted(view.Snapshot)
	w.config.Node.Reapply()

	if w.book != nil && w.mark(ctx, view.Snapshot, used) || w.record(ctx, view.Snapshot, used) {
		return 0
	}
	switch f := w.facts.Load(); {
	case w.book != nil && f.reading == nil:
		return 2 * soon
	case waiting:
		return soon
	}
	return beatEvery
}

// look writes a heartbeat, and reads the marks.
func (w *Warden) look(ctx context.Context) {
	before, began := w.facts.Load(), time.Now()
	var silent error
	beating := before.reading != nil && before.reading.Marked
	if beating {
		silent = w.book.Beat(ctx)
	}
	reading, err := w.book.Read(ctx)
	answered := err == nil || marks.Unusable(err)
	if answered && (before.trouble != nil && !refusal.Is(before.trouble) || time.Since(w.identified) > identifyEvery) {
		w.identify(ctx)
	}
	if answered && before.reading == nil {
		if early := w.config.Node.FirstLook(ctx, w.config.Backend.Redis.Router(), reading); early != nil {
			answered, err = false, early
		}
	}
	w.learn(func(f *facts) {
		if f.trouble = cmp.Or(err, silent); err == nil || answered && f.reading == nil {
			f.reading = &reading
		}
		if f.trouble == nil && beating && reading.Marked {
			w.noteHeard(f, began)
		}
	})
}

func (w *Warden) noteHeard(f *facts, at time.Time) {
	f.heard = at
	w.lapse.Reset(time.Until(at.Add(lease)))
}

// mark brings this gateway's mark up to date, and reports whether the marks have
// changed since they were read. A gateway that serves nothing from a Redis writes nothing to it.
func (w *Warden) mark(ctx context.Context, s *cluster.Snapshot, used []string) (changed bool) {
	f := w.facts.Load()
	if f.reading == nil || f.trouble != nil {
		return false
	}
	own := f.self
	own.Uses = map[string]marks.Use{}
	for _, namespace := range w.config.Node.Listeners() {
		if w.config.Node.Resolve(s, namespace).AuthRequired {
			own.Logins = append(own.Logins, namespace)
		}
	}
	newlyGuards := false
	for _, namespace := range used {
		if t := w.tenureOf(f, s, namespace); t.Refusal == (Refusal{}) {
			use := marks.Use{SharedWith: w.config.Node.Resolve(s, namespace).SharedWith, Guest: t.owner != "" && !t.ours}
			use.Locks, use.Guards = w.grants[namespace].held(), w.mustGuard(f, namespace)
			own.Uses[namespace] = use
			newlyGuards = newlyGuards || use.Guards && !f.reading.Own.Uses[namespace].Guards
		}
	}
	if f.reading.Marked && own.Equal(f.reading.Own.Mark) || !f.reading.Marked && len(own.Uses) == 0 {
		w.learn(func(f *facts) { f.unwritten = nil })
		return false
	}
	if newlyGuards {
		limited, cancel := context.WithTimeout(ctx, beatEvery)
		defer cancel()
		if w.config.Node.AwaitApplied(limited) != nil {
			return false // A plain write may still run.
		}
	}
	began := time.Now()
	err := w.book.Write(ctx, *f.reading, own)
	if errors.Is(err, marks.ErrChanged) {
		return true
	}
	w.learn(func(f *facts) {
		if f.unwritten = err; err == nil {
			w.noteHeard(f, began)
		}
	})
	return err == nil
}

// NamespacesInUse lists those of the back end that a client can reach.
func (w *Warden) NamespacesInUse(s *cluster.Snapshot) []string {
	used := reachedByUsers(s)
	for _, namespace := range w.config.Node.Listeners() {
		if !w.config.Node.Resolve(s, namespace).AuthRequired {
			used[namespace] = true
		}
	}
	for _, namespace := range w.config.Backend.Namespaces {
		used[namespace] = true
	}
	maps.DeleteFunc(used, func(namespace string, _ bool) bool { return w.config.Backends.Of(namespace) != w.config.Backend })
	return slices.Sorted(maps.Keys(used))
}

func reachedByUsers(s *cluster.Snapshot) map[string]bool {
	reached := map[string]bool{}
	for u := range s.Users.All() {
		if len(u.Namespaces) == 0 {
			reached[backend.Default] = true
		}
		for _, namespace := range u.Namespaces {
			reached[namespace] = true
		}
	}
	return reached
}

func (w *Warden) learn(change func(*facts)) {
	next := *w.facts.Load()
	change(&next)
	w.facts.Store(&next)
}
