package cluster

import (
	"context"
	"fmt"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/gateway"
)

// Roster lists the running gateways, or during an outage those last seen.
func (a *Agent) Roster(ctx context.Context) Roster {
	return a.latest(ctx, nodeKeys, knownKeys).roster()
}

// Self returns this node's record. It is false before Join.
func (a *Agent) Self() (Node, bool) {
	if now, _ := a.state(); now.self != nil {
		return *now.self, true
	}
	return Node{}, false
}

// Join makes self a member, now or whenever etcd answers.
func (a *Agent) Join(ctx context.Context, self Node) {
	a.update(func(s *state) { s.self = &self })
	a.SetState(ctx, self.State)
}

// SetState records the node's state, and waits a while for the membership to
// follow. It must come after Join.
func (a *Agent) SetState(ctx context.Context, to gateway.State) {
	a.amend(func(n *Node) { n.State = to })
	a.settle(ctx, func(s state) bool {
		if s.mirror.has(duplicateKey(s.self)) {
			return true
		}
		recorded, _ := get[Node](s.mirror, nodeKeys+s.self.Name)
		return recorded.Instance == s.self.Instance && recorded.State == s.self.State &&
			slices.ContainsFunc(s.snapshot.Membership.Members, func(m Member) bool { return sameMember(m, s.self.Member) }) == (s.self.State == gateway.Serving)
	})
}

// SetIP records another address of the node's host. It must come after Join.
func (a *Agent) SetIP(ip string) { a.amend(func(n *Node) { n.IP = ip }) }

// SetFileFaults records what keeps the node's --config from being in force. It must come after Join.
func (a *Agent) SetFileFaults(faults []string) {
	if self, _ := a.Self(); !slices.Equal(self.FileFaults, faults) {
		a.amend(func(n *Node) { n.FileFaults = faults })
	}
}

func (a *Agent) amend(change func(*Node)) {
	a.update(func(s *state) {
		self := *s.self
		change(&self)
		self.State = self.StateIf(self.State)
		s.self = &self
	})
}

// Leave records the node as draining, unless it is the last that serves. Of the
// others that are recorded as serving, answering returns one that says so itself.
// The write is conditional on that node's record, so of two that leave at once,
// one is refused.
func (a *Agent) Leave(ctx context.Context, answering func(context.Context, []Node) (Node, error)) error {
	if err := a.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer a.turn.Release(1)
	for {
		now, _ := a.state()
		m, err := a.read(ctx, nodeKeys)
		if err != nil {
			return fmt.Errorf("%w, so this may be the last serving node; use --force to drain it anyway", err)
		}
		self := *now.self
		self.State = gateway.Draining
		others := slices.DeleteFunc(m.roster().Nodes, func(n Node) bool {
			return n.Instance == self.Instance || n.State != gateway.Serving
		})
		if len(others) == 0 {
			return fmt.Errorf("%w: %s is the last serving node; use --force to drain it anyway", ErrRefused, self.Name)
		}
		other, err := answering(ctx, others)
		if err != nil {
			return fmt.Errorf("%w: %s may be the last serving node, as %w; use --force to drain it anyway", ErrRefused, self.Name, err)
		}
		key := keyFor(m, &self)
		reply, err := a.txn(ctx, a.unchanged(m, key, nodeKeys+other.Name), a.put(key, self, clientv3.WithLease(now.lease)))
		if err != nil {
			return err // If the write did happen, reconcile undoes it.
		}
		if reply.Succeeded {
			a.amend(func(n *Node) { n.State = self.State })
			return nil
		}
	}
}

func duplicateKey(n *Node) string { return nodeKeys + n.Name + "/" + n.Instance }

// keyFor is where self's record belongs: under its name, unless that is taken.
func keyFor(m *mirror, self *Node) string {
	holder, held := get[Node](m, nodeKeys+self.Name)
	if held && holder.Instance != self.Instance && !self.succeeds(holder) {
		return duplicateKey(self)
	}
	return nodeKeys + self.Name
}

// register makes this node's record in etcd what it should be.
func (a *Agent) register(ctx context.Context, _ state) error {
	if err := a.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer a.turn.Release(1)
	now, _ := a.state() // Leave may have had the turn before.
	if now.self == nil || now.lease == clientv3.NoLease {
		return nil
	}
	key := keyFor(now.mirror, now.self)
	holds := func(key string) bool {
		e := now.mirror.entries[key]
		return e.record != nil && encode(e.record) == encode(now.self)
	}
	named := key != duplicateKey(now.self)
	if holds(key) && now.mirror.entries[key].lease == now.lease && (!named || holds(knownKeys+now.self.Name)) {
		return nil
	}
	ops := append(a.keepCopy(now.mirror, now.self, named), a.put(key, now.self, clientv3.WithLease(now.lease)))
	if named {
		ops = append(ops, a.remove(duplicateKey(now.self)))
	}
	_, err := a.txn(ctx, a.unchanged(now.mirror, key), ops...)
	return err
}

// serving lists the members that clients should use, by name.
func (m *mirror) serving() []Member {
	members := []Member{}
	nodes := m.roster().Nodes
	// An older node would remove the refusals, which it does not know, and the two would
	// overwrite each other for ever. So they are left out while one is a member.
	mixed := slices.ContainsFunc(nodes, func(n Node) bool { return !n.has(KeepsMarks) })
	for _, n := range nodes {
		if mixed {
			n.Refuses = nil
		}
		if n.State == gateway.Serving {
			members = append(members, n.Member)
		}
	}
	return members
}

// awaited lists the published members whose records are gone, if they may yet be
// on their way back from an outage. The first node to return would otherwise tell
// clients that it is the only one.
func (a *Agent) awaited(now state) []Member {
	if a.steady() {
		return nil
	}
	live := now.mirror.roster().Nodes
	return slices.DeleteFunc(slices.Clone(now.snapshot.Membership.Members), func(m Member) bool {
		return slices.ContainsFunc(live, func(n Node) bool {
			return n.Name == m.Name || sameAddresses(n.Member, m)
		})
	})
}
