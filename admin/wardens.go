package admin

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/admin/internal/warden"
	"github.com/redcouch/redcouch/internal/address"
)

// judgeTimeout is how long a silent Redis may delay the start. Its namespaces are
// then unavailable until it answers, unless the cluster has served them before.
const judgeTimeout = 3 * time.Second

// placed returns n with where each back end keeps its items, as far as is known.
func (s *service) placed(n cluster.Node) cluster.Node {
	for _, b := range s.backends.All() {
		place := cluster.Place{Address: b.Address}
		if w := s.wardens[b]; w != nil {
			place = w.Place()
		} else if b.Redis == nil {
			place.Servers = []string{n.Instance} // No other node can reach it.
		}
		n = n.WithPlace(b.Name, b.Namespaces, place)
	}
	return n
}

func (s *service) appointWardens() {
	node := wardenNode{service: s}
	for _, text := range s.config.Listen {
		l, _ := address.ParseListener(text) // Config.check has seen it.
		node.listeners = append(node.listeners, l.Home())
	}
	slices.Sort(node.listeners)
	node.listeners = slices.Compact(node.listeners)
	s.wardens = map[*backend.Backend]*warden.Warden{}
	for _, b := range s.backends.All() {
		s.wardens[b] = warden.New(warden.Config{
			Node: node, Agent: s.agent, Cluster: s.config.Cluster, Lone: len(s.config.Etcd.Endpoints) == 0,
			Self: s.identity, Backends: s.backends, Backend: b, Logger: s.log,
		})
	}
}

func (s *service) wardenOf(namespace string) *warden.Warden {
	return s.wardens[s.backends.Of(namespace)]
}

// startWardens returns once each has judged its namespaces.
func (s *service) startWardens(ctx context.Context) {
	for _, w := range s.wardens {
		s.tasks.Go(func() { w.Run(s.life) })
	}
	ctx, cancel := context.WithTimeout(ctx, judgeTimeout)
	defer cancel()
	for _, w := range s.wardens {
		select {
		case <-w.Judged():
		case <-ctx.Done():
		}
	}
}

// wardenNode is the node as its wardens see it.
type wardenNode struct {
	*service
	listeners []string
}

func (n wardenNode) Listeners() []string { return n.listeners }

func (n wardenNode) Resolve(s *cluster.Snapshot, namespace string) settings.Resolved {
	return n.resolve(s, namespace)
}

func (n wardenNode) AwaitApplied(ctx context.Context) error { return n.gateway.AwaitApplied(ctx) }

func (n wardenNode) Reapply() {
	n.applying.Lock()
	defer n.applying.Unlock()
	if verdicts := n.verdictsIn(n.applied); !maps.Equal(verdicts, n.verdicts) {
		_ = n.applyWith(n.applied, verdicts) // The gateway has taken this snapshot before.
	}
	n.agent.SetRefused(*n.refused.Load())
}

func (s *service) verdictsIn(snapshot *cluster.Snapshot) map[string]warden.Verdict {
	all := map[string]warden.Verdict{}
	for _, w := range s.wardens {
		maps.Copy(all, w.Verdicts(snapshot))
	}
	return all
}
