package cluster

import (
	"context"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Users lists the users by name, or during an outage those in force.
func (a *Agent) Users(ctx context.Context) ([]User, error) {
	if a.Outage() == nil {
		if m, err := a.read(ctx, userKeys); err == nil {
			return m.users(), nil
		}
	}
	if snapshot := a.Snapshot(); snapshot != nil {
		return snapshot.Users.List(), nil
	}
	return nil, fmt.Errorf("%w, and this node has no saved snapshot", ErrUnavailable)
}

// CreateUser adds u.
func (a *Agent) CreateUser(ctx context.Context, u User) (Change, error) {
	return a.changeUser(ctx, u.Name, func(key string, old entry) (clientv3.Op, error) {
		if old.revision != 0 {
			return clientv3.Op{}, fmt.Errorf("user %q %w", u.Name, ErrExists)
		}
		return a.put(key, u), nil
	})
}

// UpdateUser stores what change makes of a user. It may call change again.
func (a *Agent) UpdateUser(ctx context.Context, name string, change func(User) (User, error)) (User, Change, error) {
	var next User
	stored, err := a.changeUser(ctx, name, func(key string, old entry) (op clientv3.Op, err error) {
		if old.err != nil {
			return op, refused(old.err)
		}
		u, found := old.record.(User)
		if !found {
			return op, noUser(name)
		}
		next, err = change(u)
		next.Updated = latest(time.Now().UTC(), u.changed().Add(time.Microsecond))
		return a.put(key, next), err
	})
	return next, stored, err
}

// DeleteUser removes a user, also one that cannot be read.
func (a *Agent) DeleteUser(ctx context.Context, name string) (Change, error) {
	return a.changeUser(ctx, name, func(key string, old entry) (clientv3.Op, error) {
		if old.revision == 0 {
			return clientv3.Op{}, noUser(name)
		}
		return a.remove(key), nil
	})
}

func noUser(name string) error { return fmt.Errorf("user %q was %w", name, ErrNotFound) }

func (a *Agent) changeUser(ctx context.Context, name string, decide func(key string, old entry) (clientv3.Op, error)) (Change, error) {
	key := userKeys + name
	for {
		m, err := a.readForChange(ctx, clientv3.OpGet(a.path(key)))
		if err != nil {
			return Change{}, err
		}
		op, err := decide(key, m.entries[key])
		if err != nil {
			return Change{}, err
		}
		ops := []clientv3.Op{op}
		if current, _ := get[Settings](m, settingsKey); current.First {
			current.First = false
			ops = append(ops, a.put(settingsKey, current))
		}
		if revision, err := a.commitAt(ctx, a.unchanged(m, key, settingsKey), ops...); revision > 0 || err != nil {
			return Change{revision, key, op.ValueBytes()}, err
		}
	}
}
