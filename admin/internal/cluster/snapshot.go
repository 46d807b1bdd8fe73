package cluster

import (
	"fmt"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/gateway/manifest"
)

// Snapshot is what a node runs with, and what it saves for a start without etcd.
// It is immutable once shared.
type Snapshot struct {
	Format     stamp      `json:"format"`
	Cluster    string     `json:"cluster"`
	Settings   Settings   `json:"settings"`
	Users      Users      `json:"users"`
	Secret     []byte     `json:"secret"`
	Membership Membership `json:"membership"`
	Past       Past       `json:"past,omitzero"`
	Stores     Stores     `json:"stores,omitzero"`
	// Migrations are by namespace, and include those that have ended.
	Migrations map[string]Migration `json:"migrations,omitempty"`
	Flushes    []AwaitedFlush       `json:"flushes,omitempty"`

	// Collections are by namespace. NoCollections says that some node could not serve any.
	Collections   map[string]Collections `json:"collections,omitempty"`
	NoCollections bool                   `json:"no_collections,omitempty"`
	// InForce is Settings, resolved as the node takes the snapshot up.
	InForce settings.InForce `json:"-"`
}

func defaults() Settings { return Settings{Values: settings.Values{}} }

func (s Snapshot) check() error {
	for u := range s.Users.All() {
		if err := u.check(); err != nil {
			return fmt.Errorf("user %q: %w", u.Name, err)
		}
	}
	for namespace, m := range s.Migrations {
		if err := m.check(); err != nil {
			return fmt.Errorf("the migration of %q: %w", namespace, err)
		}
	}
	for namespace, c := range s.Collections {
		if err := c.check(); err != nil {
			return fmt.Errorf("the collections of %q: %w", namespace, err)
		}
	}
	return s.Settings.check()
}

// configured reports whether losing s would lose an operator's work.
func (s *Snapshot) configured() bool {
	return s != nil && (s.Settings.Revision > 0 || s.Users.Len() > 0)
}

func (s *Snapshot) sameApartFromUsers(other *Snapshot) bool {
	a, b := *s, *other
	a.Users, b.Users = Users{}, Users{}
	return encode(a) == encode(b)
}

// ForGateway gives all but the settings in the data plane's terms, for the node
// called self. Of the users it gives only how they differ from old, as
// Gateway.Amend takes them.
func (s *Snapshot) ForGateway(self string, old Users) (_ gateway.Snapshot, removed []string) {
	out := gateway.Snapshot{Secret: s.Secret, Cluster: gateway.Cluster{Version: s.Membership.Version, Members: s.Membership.Members, Self: self}}
	out.Manifests, out.NoCollections = map[string]manifest.Manifest{}, s.NoCollections
	for namespace, c := range s.Collections {
		out.Manifests[namespace] = c.Manifest
	}
	changed, removed := s.Users.Since(old)
	for _, u := range changed {
		out.Users = append(out.Users, u.User)
	}
	return out, removed
}

// advance returns what to run with, given m, the users in etcd and the last
// snapshot, which may be nil. It is nil if neither has settings that can be trusted.
func advance(last *Snapshot, m *mirror, users Users, cluster, etcd string) *Snapshot {
	next := Snapshot{Cluster: cluster}
	if last != nil {
		next = *last
	}
	stored, err := m.settings()
	if err != nil && last == nil {
		return nil
	}
	if err == nil {
		next.Settings = stored
	}
	if m.has(settingsKey) {
		from, _ := get[origin](m, originKey)
		if next.Past.Origin, next.Past.Etcd = from.ID, etcd; users.byName != next.Users.byName {
			next.Past.Revision = m.revision
			next.setUsers(users)
		}
	}
	if s, ok := get[secret](m, secretKey); ok {
		next.Secret = s.Secret
	}
	// After a restore the version in etcd may be an old one. It is ignored
	// until publish has raised it.
	if published, ok := get[Membership](m, membershipKey); ok && published.Version > next.Membership.Version {
		next.Membership = published
	}
	next.Migrations, next.Flushes = newestMigrations(next.Migrations, m), m.flushes()
	next.Stores = newestStores(next.Stores, m)
	// Once a collection is in use, an older node that joins must not take it from the others.
	next.Collections = newestCollections(next.Collections, m)
	next.NoCollections = len(next.Collections) == 0 && len(m.roster().Lacking(collects)) > 0
	return &next
}
