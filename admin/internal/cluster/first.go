package cluster

import (
	"context"
	"crypto/rand"
	"maps"
	"time"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

// First is what a node gives a cluster in which nothing was ever set.
//
// An etcd that has lost its data looks like a new cluster to a node without a
// snapshot. So first values are stored with a mark, which the first change by
// an operator removes, and a node that holds an operator's work replaces them.
type First struct {
	Values settings.Values
	File   settings.Values // those of --config, which come before Values
	Users  []gateway.User  // few enough for one transaction
	Author string
}

// blank reports whether nothing was ever set in m, which must have its users.
func (m *mirror) blank() bool {
	stored, _ := get[Settings](m, settingsKey)
	return !m.has(settingsKey) || stored.First && stored.Revision == 0 && len(m.names(userKeys)) == 0
}

// found returns what a blank cluster lacks. last is this node's snapshot, or nil.
func (first First) found(m *mirror, last *Snapshot) repair {
	values := settings.Values{}
	if len(first.Users) > 0 {
		values[settings.AuthRequired] = "true"
	}
	maps.Copy(values, first.Values)
	maps.Copy(values, first.File)
	maps.DeleteFunc(values, func(key, value string) bool {
		return m.roster().meets(settings.Needs(nil, settings.Values{key: value})...) != nil
	})
	next, present := get[Settings](m, settingsKey)
	if present && len(values)+len(first.Users) == 0 {
		return repair{}
	}
	// An older gateway leaves keys and a snapshot behind, but no settings.
	if len(m.entries) == 0 && last == nil {
		next.Initial, next.Undecided = settings.Values{settings.ValueEncoding: "compact"}, true
	}
	if values[settings.ValueEncoding] != "" {
		next.Initial, next.Values = nil, next.Own()
	}
	now, own := time.Now().UTC(), next.Own()
	maps.Copy(own, values)
	next = next.with(own)
	next.Time, next.Author, next.Comment, next.Changes, next.First = now, first.Author, "first values", settings.Diff(nil, values), true
	if len(values) > 0 {
		next.Revision = 1
	}
	r := repair{settings: &next, origin: &origin{ID: rand.Text(), Time: now, Base: next}}
	for _, u := range first.Users {
		r.put = append(r.put, User{User: u, Created: now, PasswordSet: now})
	}
	return r
}

// DecideEncoding lets a cluster that is Undecided keep compact as its initial
// encoding, or not. Another encoding that an operator has set stays either way.
func (a *Agent) DecideEncoding(ctx context.Context, compact bool) error {
	return a.amendSettings(ctx, func(s Settings) Settings {
		if s.Undecided && !compact {
			s.Initial, s.Values = nil, s.Own()
		}
		s.Undecided = false
		return s
	})
}

// Unproven reports whether the cluster is new, and nobody has said whether it requires logins.
func (s Settings) Unproven() bool { return s.Undecided && s.Values[settings.AuthRequired] == "" }

// RequireLogins closes the cluster, if its stored settings still meet a condition.
func (a *Agent) RequireLogins(ctx context.Context, while func(Settings) bool) error {
	return a.amendSettings(ctx, func(s Settings) Settings {
		if own := s.Own(); while(s) {
			own[settings.AuthRequired] = "true"
			s = s.with(own)
		}
		return s
	})
}

// StillClosed describes the nodes that require logins although values do not.
func (r Roster) StillClosed(values settings.Values) []string {
	var names []string
	for _, n := range r.Nodes {
		if n.Closed {
			names = append(names, n.Name)
		}
	}
	resolved, _ := values.Resolve() // They were checked when read.
	if names == nil || !resolved.Any(func(s *settings.Resolved) bool { return !s.AuthRequired }) {
		return nil
	}
	return []string{"auth_required is off, but logins are still required on " + enumerate(names) +
		"; turn it on, or restart each without REDCOUCH_AUTH_REQUIRED"}
}
