package cluster

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

const snapshotFile = "snapshot.json"

// Snapshot is what a node runs with, and what it saves for a start without etcd.
// It is immutable once shared.
type Snapshot struct {
	Format     stamp      `json:"format"`
	Cluster    string     `json:"cluster"`
	Settings   Settings   `json:"settings"`
	Users      Users      `json:"users"`
	Secret     []byte     `json:"secret"`
	Membership Membership `json:"membership"`
}

func defaults() Settings { return Settings{Values: settings.Values{}} }

func (s Snapshot) check() error {
	for u := range s.Users.All() {
		if err := u.check(); err != nil {
			return fmt.Errorf("user %q: %w", u.Name, err)
		}
	}
	return s.Settings.check()
}

// configured reports whether losing s would lose an operator's work.
func (s *Snapshot) configured() bool {
	return s != nil && (s.Settings.Revision > 0 || s.Users.Len() > 0)
}

// ForGateway gives s in the data plane's terms, for the node called self.
func (s *Snapshot) ForGateway(self string) (gateway.Snapshot, error) {
	resolved, err := s.Settings.Values.Resolve()
	out := gateway.Snapshot{Settings: resolved, Secret: s.Secret, Cluster: gateway.Cluster{Version: s.Membership.Version, Self: self}}
	for u := range s.Users.All() {
		out.Users = append(out.Users, u.User)
	}
	for _, m := range s.Membership.Members {
		out.Cluster.Members = append(out.Cluster.Members, gateway.Member(m))
	}
	return out, err
}

// advance returns what to run with, given m and the last snapshot, which may be
// nil. It is nil if neither has settings that can be trusted.
func advance(last *Snapshot, m *mirror, cluster string) *Snapshot {
	next := Snapshot{Cluster: cluster}
	if last != nil {
		next = *last
	}
	stored, err := m.settings()
	_, present := m.entries[settingsKey]
	switch {
	case err != nil && last == nil:
		return nil
	case err != nil && present:
		next.Users = Users{}.with(m.users()...)
	case err != nil, last.lostIn(m):
		// Nothing is taken from an etcd that has lost its data. reseed puts it back.
	default:
		next.Settings, next.Users = stored, Users{}.with(m.users()...)
	}
	if s, ok := get[secret](m, secretKey); ok {
		next.Secret = s.Secret
	}
	// After a restore the version in etcd may be an old one. It is ignored
	// until publish has raised it.
	if published, ok := get[Membership](m, membershipKey); ok && published.Version > next.Membership.Version {
		next.Membership = published
	}
	return &next
}

// loadSnapshot returns nil if there is no file, or only one of another cluster
// that asked for no login.
func loadSnapshot(path, cluster string) (*Snapshot, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	s, err := decode[Snapshot](data)
	if err != nil {
		return nil, err
	}
	if s.Cluster != cluster {
		if resolved, _ := s.Settings.Values.Resolve(); !resolved.AuthRequired { // decode has checked them.
			return nil, nil
		}
		return nil, fmt.Errorf("it belongs to the cluster %q, not to %q", s.Cluster, cluster)
	}
	return &s, nil
}
