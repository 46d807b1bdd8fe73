package admin

import (
	"context"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

// resolve returns what this node runs a namespace with under snapshot, which may
// be nil. The namespace "" is the cluster. What a node adds to the stored settings,
// it adds here.
func (s *service) resolve(snapshot *cluster.Snapshot, namespace string) settings.Resolved {
	resolved := settings.Defaults()
	if snapshot != nil {
		resolved = snapshot.InForce.In(namespace)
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

// namespacesIn returns the namespaces that have settings or a store of their own.
func (s *service) namespacesIn(snapshot *cluster.Snapshot) map[string]gateway.Namespace {
	all := make(map[string]gateway.Namespace, len(snapshot.InForce.Namespaces))
	for name := range snapshot.InForce.Namespaces {
		all[name] = gateway.Namespace{Settings: new(s.resolve(snapshot, name).Settings)}
	}
	for _, b := range s.backends.All()[1:] {
		for _, name := range b.Namespaces {
			all[name] = gateway.Namespace{Settings: all[name].Settings, Store: b.Store}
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
