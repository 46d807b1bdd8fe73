package gateway

import (
	"cmp"
	"context"
	"reflect"
	"sync"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/gateway/internal/login"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

// Snapshot is all that a gateway is told from outside. Nothing that it refers
// to may change once a gateway has it.
type Snapshot struct {
	Settings Settings
	// Namespaces has those with settings or a store of their own, by name.
	Namespaces map[string]Namespace
	Users      []User
	Cluster    Cluster
	// Manifests has the Couchbase collections of each namespace, whose store must be a
	// store.Collector. NoCollections keeps SDKs from using any, as other gateways serve none.
	Manifests     map[string]manifest.Manifest
	NoCollections bool
	// Secret makes up the SCRAM salts of users that do not exist. Gateways that
	// share users must share it and keep it, or a client could tell the made-up
	// salts by comparing them. Without one, each gateway draws its own.
	Secret []byte
}

type (
	// User is a client's identity and rights: its Name, the Namespaces that it may
	// reach, and whether it is ReadOnly or MayFlush. It holds no password. Give it
	// Credentials with its method WithPassword.
	User = login.User
	// Credential proves knowledge of one password.
	Credential = login.Credential
	// Verifier is what a SCRAM server keeps of a password (RFC 5802).
	Verifier = login.Verifier

	// Cluster is the membership that clients discover, by ElastiCache's
	// auto-discovery or as a Couchbase cluster map. Its Version must rise with each
	// change of its Members. With the zero Cluster, a gateway names only itself, at
	// the address that the client reached.
	Cluster = clustermap.Cluster
	// Member is a serving gateway, as clients reach it.
	Member = clustermap.Member
	// Pool is where a Member serves one namespace.
	Pool = clustermap.Pool
)

// policy is a Snapshot that has been checked, with its users in the directory.
type policy struct {
	Snapshot
	directory  *login.Directory
	open       map[string]bool // the namespaces that are served without a login
	nearCaches map[store.NearCacher]int64
	handover   handover
	tenants    sync.Map // those in use, by name
}

// serves reports whether any client can be served in a namespace.
func (p *policy) serves(namespace string) bool {
	return p.open[namespace] || p.directory.Reaches(namespace)
}

// shared reports whether clients can be served in more than one namespace.
func (p *policy) shared() bool { return p.served() > 1 }

// served counts the namespaces that clients can be served in.
func (p *policy) served() int {
	count := p.directory.Namespaces()
	for name := range p.open {
		if !p.directory.Reaches(name) {
			count++
		}
	}
	return count
}

// sharesStore reports whether clients of another namespace are served from a namespace's
// store. fallback is that of the namespaces without their own.
func (p *policy) sharesStore(namespace string, fallback store.Store) bool {
	own := cmp.Or(p.Namespaces[namespace].Store, fallback)
	same := func(s store.Store) bool { return !reflect.ValueOf(own).Comparable() || cmp.Or(s, fallback) == own }
	sharing, unlisted := 0, p.served()
	for name, n := range p.Namespaces {
		if p.serves(name) {
			if unlisted--; same(n.Store) {
				sharing++
			}
		}
	}
	return sharing > 1 || same(nil) && sharing+unlisted > 1
}

// Apply replaces the snapshot, also for the open connections. It ends those
// whose user is gone or has lost the namespace in use. After an error nothing
// has changed.
func (g *Gateway) Apply(s Snapshot) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.amend(new(login.Directory), s, nil)
}

// Amend is Apply at a cost that does not grow with the number of users. The
// gateway keeps its users, without those named in removed, and s.Users are added
// to them or replace those of the same names.
func (g *Gateway) Amend(s Snapshot, removed ...string) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.amend(g.policy.Load().directory, s, removed)
}

func (g *Gateway) amend(users *login.Directory, s Snapshot, removed []string) error {
	if len(s.Secret) == 0 {
		s.Secret = g.secret
	}
	if err := s.check(); err != nil {
		return err
	}
	users, err := users.Amend(s.Users, removed, s.Secret)
	if err != nil {
		return err
	}
	s.Users = nil
	g.hideRollbacks(&s)
	g.enforce(s, users)
	return nil
}

// enforce puts a checked snapshot in force, for the listeners that there are.
func (g *Gateway) enforce(s Snapshot, users *login.Directory) {
	p := &policy{Snapshot: s, directory: users, open: map[string]bool{}, nearCaches: g.nearCaches(&s)}
	p.handover = g.handoverTo(s.Cluster, g.policy.Load())
	for _, l := range g.listeners {
		if name := l.Home(); !s.settingsOf(name).AuthRequired {
			p.open[name] = true
		}
	}
	if old := g.policy.Swap(p); old.Settings.LogLevel != s.Settings.LogLevel {
		g.log.SetLevel(s.Settings.LogLevel)
	}
	g.memory.SetLimit(s.Settings.MaxBufferedBytes, p.shared())
	for cacher, size := range p.nearCaches {
		cacher.SetNearCacheSize(size)
	}
	g.observer.Retain(p.serves)
	g.conns.each(func(c *conn) {
		if !users.Admits(c.session.Identity()) {
			c.kill()
		}
	})
}

// AwaitApplied waits until no operation runs under a snapshot from before the call. A
// change that other gateways rely on, such as ItemLocks, holds only from then on.
func (g *Gateway) AwaitApplied(ctx context.Context) error {
	for {
		settled, p := true, g.policy.Load()
		g.conns.each(func(c *conn) {
			running := c.running.Load()
			settled = settled && (running == nil || running == p)
		})
		if settled {
			return nil
		}
		if !pause.Unless(time.Millisecond, ctx.Done()) {
			return ctx.Err()
		}
	}
}
