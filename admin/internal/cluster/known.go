package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// A node's record goes with its lease, whether the node has died or has only
// lost etcd and still serves its clients. So each node also has a copy without a
// lease, which it removes when it leaves. A copy without a record is a node that
// is out of touch.

// aside is the name of the copy of a node whose own name another has taken.
func (n Node) aside() string { return n.OwnName() + n.suffix() }

func (n Node) suffix() string { return fmt.Sprintf("@%.6s", n.Instance) }

// OwnName is what the node calls itself.
func (n Node) OwnName() string { return strings.TrimSuffix(n.Name, n.suffix()) }

func (a *Agent) putAside(n Node) clientv3.Op {
	n.Name = n.aside()
	return a.put(knownKeys+n.Name, n)
}

// keepCopy returns the writes of self's copy. The copy that it takes the place of
// is put aside, unless that node is sure to have stopped.
func (a *Agent) keepCopy(m *mirror, self *Node, named bool) []clientv3.Op {
	if !named {
		return []clientv3.Op{a.putAside(*self)}
	}
	ops := []clientv3.Op{a.put(knownKeys+self.Name, self), a.remove(knownKeys + self.aside())}
	if old, ok := get[Node](m, knownKeys+self.Name); ok && old.Instance != self.Instance && !self.succeeds(old) && !a.replaces(self, old) {
		ops = append(ops, a.putAside(old))
	}
	return ops
}

// outOfTouch lists the nodes that vanished without leaving, by name.
func (m *mirror) outOfTouch() []Node {
	var nodes []Node
	for _, name := range m.names(knownKeys) {
		if n, ok := get[Node](m, knownKeys+name); ok && n.Name == name && !m.has(nodeKeys+name) && !m.has(nodeKeys+n.OwnName()+"/"+n.Instance) {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// Vanished lists those of them whose silence in etcd is certain. After an outage it
// is empty until they have had the time to come back.
func (a *Agent) Vanished() []Node {
	now, _ := a.state()
	if !now.connected() || !a.steady() {
		return nil
	}
	return slices.DeleteFunc(now.mirror.outOfTouch(), func(n Node) bool { return n.Vanished.IsZero() })
}

// OutOfTouch counts such nodes, as last seen.
func (a *Agent) OutOfTouch() int {
	now, _ := a.state()
	return len(now.mirror.outOfTouch())
}

// keepKnown notes when each node was found gone, and removes the copy of one that
// this node replaces.
func (a *Agent) keepKnown(ctx context.Context, now state) error {
	var errs []error
	for _, n := range now.mirror.outOfTouch() {
		op := a.remove(knownKeys + n.Name)
		if !a.replaces(now.self, n) {
			if !n.Vanished.IsZero() {
				continue
			}
			n.Vanished = time.Now().UTC()
			op = a.put(knownKeys+n.Name, n)
		}
		_, err := a.txn(ctx, a.unchanged(now.mirror, nodeKeys+n.Name, knownKeys+n.Name), op)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// replaces reports whether self is old, started again under another name.
func (a *Agent) replaces(self *Node, old Node) bool {
	return self != nil && self.Instance != old.Instance && (a.config.Etcd.Embedded() || self.Machine == old.Machine && self.succeeds(old))
}

// forgetSelf removes this node's copy as it leaves.
func (a *Agent) forgetSelf(ctx context.Context, self *Node) error {
	key := knownKeys + self.Name
	m, err := a.read(ctx, key)
	if err != nil {
		return err
	}
	if known, _ := get[Node](m, key); known.Instance == self.Instance {
		_, err = a.txn(ctx, a.unchanged(m, key), a.remove(key))
	} else {
		_, err = a.txn(ctx, nil, a.remove(knownKeys+self.aside()))
	}
	return err
}

// Forget removes a node that is out of touch. If it reaches etcd again, it joins
// as usual.
func (a *Agent) Forget(ctx context.Context, name string) error {
	keys := []string{nodeKeys + name, knownKeys + name, clientsKey}
	for {
		m, err := a.readPatiently(ctx, clientv3.OpGet(a.path(keys[0])), clientv3.OpGet(a.path(keys[1])), clientv3.OpGet(a.path(keys[2])))
		if err != nil {
			return err
		}
		if m.has(keys[0]) {
			return fmt.Errorf("%w: %s is a member; only a node that is out of touch can be forgotten; if you have just killed it, wait %d seconds and try again", ErrRefused, name, leaseSeconds)
		}
		if !m.has(keys[1]) {
			return fmt.Errorf("node %q was %w among those out of touch; see `rcctl nodes`", name, ErrNotFound)
		}
		// Who its clients were goes with it.
		ops := append(a.putClients(m, m.formerClients().lacking(time.Now())), a.remove(keys[1]))
		if stored, err := a.commit(ctx, a.unchanged(m, keys...), ops...); stored || err != nil {
			return err
		}
	}
}
