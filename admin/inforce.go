package admin

import (
	"context"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/admin/internal/warden"
	"github.com/redcouch/redcouch/gateway"
)

// resolve returns what this node runs a namespace with under snapshot, which may
// be nil. The namespace "" is the cluster. What a node adds to the stored settings,
// it adds here.
func (s *service) resolve(snapshot *cluster.Snapshot, namespace string) settings.Resolved {
	resolved := settings.Defaults()
	if snapshot != nil {
		resolved = snapshot.InForce.In(namespace)
		resolved.TagsChanging = snapshot.Settings.Tags.Concerns(namespace)
	}
	resolved.AuthRequired = resolved.AuthRequired || s.identity.Closed
	return resolved
}

// settingsOf returns what this node runs a namespace with now.
func (s *service) settingsOf(namespace string) settings.Resolved {
	return s.resolve(s.agent.Snapshot(), namespace)
}

// settingsIn returns the data plane's settings for the cluster.
func (s *service) settingsIn(snapshot *cluster.Snapshot) gateway.Settings {
	return s.resolve(snapshot, "").Settings
}

// settingsUnder adds to a namespace's settings how far it has come with item_locks.
func (s *service) settingsUnder(snapshot *cluster.Snapshot, namespace string, verdicts map[string]warden.Verdict) *gateway.Settings {
	resolved, locks := s.resolve(snapshot, namespace).Settings, verdicts[namespace].Locks
	resolved.ItemLocks, resolved.LocksPending = locks != warden.Plain, locks == warden.Guarded
	resolved.OlderPeers = verdicts[namespace].OlderPeers
	return &resolved
}

// namespacesIn returns the namespaces that are not served like all others.
func (s *service) namespacesIn(snapshot *cluster.Snapshot, verdicts map[string]warden.Verdict) map[string]gateway.Namespace {
	all := make(map[string]gateway.Namespace, len(verdicts))
	for name, v := range verdicts {
		if name != warden.Others {
			all[name] = gateway.Namespace{Settings: s.settingsUnder(snapshot, name, verdicts), Store: s.backends.Of(name).Store, Refusal: refusalOf(v)}
		}
	}
	return all
}

// setSetting stores one value on this node's own account, with an audit line, and
// returns once this node runs with it. A value that is stored already makes no revision.
func (s *service) setSetting(ctx context.Context, namespace, name, value, why string) error {
	edit, err := settings.NewEdit(namespace, map[string]string{name: value}, nil)
	if err != nil {
		return err
	}
	_, _, err = s.storeSettings(ctx, "config update", cluster.Proposal{Edit: edit.Apply, Author: "node " + s.identity.Name, Comment: why})
	return err
}
