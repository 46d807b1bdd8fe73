package cluster

import (
	"context"
	"maps"
	"slices"
)

// A change that no node may miss has a topic, and a step that rises. Each node puts
// into its own record the step that it runs with, and anyone can see who is behind.

// A node confirms a step of these topics once no request runs under an earlier one.
const (
	SettingsTopic = "settings" // Settings.Revision
	StoresTopic   = "stores"   // Stores.Step
)

// Confirm tells the others that this node runs with a step. It does nothing before Join.
func (a *Agent) Confirm(topic string, step int64) {
	if self, joined := a.Self(); !joined || self.Confirmed[topic] == step {
		return
	}
	a.amend(func(n *Node) {
		confirmed := map[string]int64{}
		maps.Copy(confirmed, n.Confirmed)
		confirmed[topic], n.Confirmed = step, confirmed
	})
}

// Confirms returns a test of whether a node runs with a step, or a later one.
func Confirms(topic string, step int64) func(Node) bool {
	return func(n Node) bool { return n.Confirmed[topic] >= step }
}

// AwaitAll waits until every node is ready or ctx ends, and names those that are not.
// A node that is out of touch never is.
func (a *Agent) AwaitAll(ctx context.Context, ready func(Node) bool) (behind []string) {
	behind = []string{"those that etcd has not listed yet"}
	_, _ = a.await(ctx, func(s state) bool { // Giving up leaves the names of the last look.
		if s.mirror != nil {
			behind = s.mirror.roster().lagging(ready)
		}
		return len(behind) == 0
	})
	return behind
}

// View is what a node knows at one moment, without asking etcd.
type View struct {
	Snapshot *Snapshot // nil until there are settings
	Roster   Roster    // as last seen
	// Connected says that the roster is being kept current.
	Connected bool
}

// Watch also returns a channel that closes when the view may have changed.
func (a *Agent) Watch() (View, <-chan struct{}) {
	now, changed := a.state()
	return View{now.snapshot, now.mirror.roster(), now.connected()}, changed
}

// Members lists the nodes that etcd has a record of.
func (r Roster) Members() []Node { return slices.Concat(r.Nodes, r.Duplicates) }
