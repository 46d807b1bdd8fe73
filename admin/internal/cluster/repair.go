package cluster

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// By default etcd takes 128 operations and 1.5 MiB in a transaction.
const (
	repairOps   = 100
	repairBytes = 256 << 10
)

// repair is what etcd must be given before a node takes its users and settings
// from there. The zero value is nothing.
type repair struct {
	put      []User
	remove   []string
	settings *Settings
	origin   *origin
}

func (r repair) needed() bool { return len(r.put)+len(r.remove) > 0 || r.origin != nil }

// mend stores what etcd lacks, as m shows it with its users. It reports whether
// there was anything, so that m is out of date.
func (f *follower) mend(ctx context.Context, m *mirror) (bool, error) {
	last := f.latestSnapshot()
	if _, err := m.settings(); err != nil || f.undecided(m, last) {
		return false, nil //nolint:nilerr // adopt reports it
	}
	var r repair
	if last != nil {
		r = last.repairOf(m, f.config.Etcd.Name())
	}
	founding := !r.needed() && m.blank()
	if founding {
		r = f.config.First.found(m, last)
	}
	if !r.needed() {
		return false, nil
	}
	stored, err := f.store(ctx, m, r, last)
	switch {
	case !stored:
	case founding && len(r.settings.Changes)+len(r.put) > 0:
		f.log.Info("stored the first values of a new cluster", "settings", len(r.settings.Changes), "users", len(r.put))
	case !founding && last.configured():
		f.log.Warn("etcd had lost changes that this node's snapshot has; stored them again",
			"settings", r.settings != nil, "users", len(r.put), "deleted_users", len(r.remove))
	}
	return true, err
}

// store writes r in as many transactions as it takes, and reports false if another
// change came first. The settings go last, as they are the sign that the rest is there.
func (f *follower) store(ctx context.Context, m *mirror, r repair, last *Snapshot) (bool, error) {
	var keys []string
	var ops []clientv3.Op
	var size int
	// If there is an origin, each transaction also writes its key. Of two nodes that repair
	// at once, one then fails its condition and stops.
	held, known := get[origin](m, originKey)
	if !known && r.origin != nil {
		held = origin{ID: r.origin.ID, Time: r.origin.Time}
	}
	send := func(o origin) (bool, error) {
		if r.origin != nil {
			ops = append(ops, f.put(originKey, o))
		}
		reply, err := f.txn(ctx, f.unchanged(m, append(keys, settingsKey, originKey)...), ops...)
		if keys, ops, size = nil, nil, 0; err == nil && r.origin != nil {
			m.entries[originKey] = entry{revision: reply.Header.Revision}
		}
		return err == nil && reply.Succeeded, err
	}
	add := func(key string, op clientv3.Op) {
		keys, ops, size = append(keys, key), append(ops, op), size+len(op.ValueBytes())
	}
	for i := range len(r.remove) + len(r.put) {
		if i < len(r.remove) {
			add(userKeys+r.remove[i], f.remove(userKeys+r.remove[i]))
		} else {
			u := r.put[i-len(r.remove)]
			add(userKeys+u.Name, f.put(userKeys+u.Name, u))
		}
		if len(ops) == repairOps || size > repairBytes {
			if stored, err := send(held); !stored {
				return false, err
			}
		}
	}
	if r.origin == nil {
		return send(held)
	}
	// The marks in Redis know the cluster by its secret, so no snapshot may come without one.
	if !m.has(secretKey) {
		add(secretKey, f.put(secretKey, last.secretOrNew()))
	}
	if s := r.settings; s != nil {
		ops = append(ops, f.put(historyKey(s.Revision), s), f.put(settingsKey, s))
		if replaced, _ := get[Settings](m, settingsKey); replaced.First && replaced.Revision != s.Revision {
			ops = append(ops, f.remove(historyKey(replaced.Revision)))
		}
	}
	return send(*r.origin)
}
