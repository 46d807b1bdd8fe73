package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/gateway"
)

// A node's record goes with its lease, whether the node has died or has only
// lost etcd and still serves its clients. So each node also has a copy without a
// lease, which it removes when it leaves. A copy without a record is a node that
// is out of touch.

// keepsKnown is the feature of a node that looks after its own copy. The others
// do it for a node of the first release.
const keepsKnown = "known"

// outOfTouch lists the nodes that vanished without leaving, by name.
func (m *mirror) outOfTouch() []Node {
	var nodes []Node
	for _, name := range m.names(knownKeys) {
		_, live := m.entries[nodeKeys+name]
		if n, ok := get[Node](m, knownKeys+name); ok && n.Name == name && !live && !m.entries[knownKeys+name].left {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// OutOfTouch counts such nodes, as last seen.
func (a *Agent) OutOfTouch() int {
	if now, _ := a.state(); now.mirror != nil {
		return len(now.mirror.outOfTouch())
	}
	return 0
}

// noteGone is told of a key that is about to be deleted. A node of the first
// release shows that it leaves only by draining first.
func (m *mirror) noteGone(key string) {
	gone, isNode := get[Node](m, key)
	if !isNode || key != nodeKeys+gone.Name || gone.has(keepsKnown) || gone.State == gateway.Serving {
		return
	}
	if e, known := m.entries[knownKeys+gone.Name]; known {
		e.left = true
		m.entries[knownKeys+gone.Name] = e
	}
}

// keepKnown brings up to date the copies that their own nodes do not or cannot.
func (a *Agent) keepKnown(ctx context.Context, now state) error {
	m := now.mirror
	names := slices.Concat(m.names(nodeKeys), m.names(knownKeys))
	slices.Sort(names)
	var errs []error
	for _, name := range slices.Compact(names) {
		if op, needed := a.amendKnown(now, name); needed && m.replaceable(knownKeys+name) {
			_, err := a.txn(ctx, a.unchanged(m, nodeKeys+name, knownKeys+name), op)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (a *Agent) amendKnown(now state, name string) (op clientv3.Op, needed bool) {
	m, key := now.mirror, knownKeys+name
	known, remembered := get[Node](m, key)
	if _, live := m.entries[nodeKeys+name]; live {
		n, _ := get[Node](m, nodeKeys+name)
		switch {
		case n.Name != name || n.has(keepsKnown):
			return op, false
		case n.State != gateway.Serving:
			return a.remove(key), remembered
		}
		return a.put(key, n), known.Instance != n.Instance || !known.Vanished.IsZero()
	}
	if m.entries[key].left || a.replaces(now.self, known) {
		return a.remove(key), remembered
	}
	needed = remembered && known.Vanished.IsZero()
	known.Vanished = time.Now().UTC()
	return a.put(key, known), needed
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
	}
	return err
}

// Forget removes a node that is out of touch. If it reaches etcd again, it joins
// as usual.
func (a *Agent) Forget(ctx context.Context, name string) error {
	keys := []string{nodeKeys + name, knownKeys + name}
	for {
		m, err := a.readPatiently(ctx, clientv3.OpGet(a.path(keys[0])), clientv3.OpGet(a.path(keys[1])))
		if err != nil {
			return err
		}
		if _, live := m.entries[keys[0]]; live {
			return fmt.Errorf("%w: %s is a member; only a node that is out of touch can be forgotten; if you have just killed it, wait %d seconds and try again", ErrRefused, name, leaseSeconds)
		}
		if _, known := m.entries[keys[1]]; !known {
			return fmt.Errorf("node %q was %w among those out of touch; see `rcctl nodes`", name, ErrNotFound)
		}
		if stored, err := a.commit(ctx, a.unchanged(m, keys...), a.remove(keys[1])); stored || err != nil {
			return err
		}
	}
}
