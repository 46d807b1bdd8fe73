package cluster

import (
	"context"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// probeEvery is how often etcd is asked whether it is still there. A watch
	// on a connection that was cut without a word just stays quiet.
	probeEvery = 2 * time.Second
	// watchFor bounds how long a mirror can be wrong for any reason not foreseen.
	watchFor = time.Hour
	// rereadTimeout leaves time for a hundred thousand users.
	rereadTimeout = 30 * time.Second
)

// reread reads all of the cluster's keys, once etcd lacks nothing that this node has.
func (f *follower) reread(ctx context.Context) (*mirror, error) {
	// A small call first tells an etcd that is away from one that has much to send.
	if _, err := f.load(ctx, etcd.Timeout, etcd.Stagger, clientv3.OpGet(f.path(settingsKey), clientv3.WithCountOnly())); err != nil {
		return nil, err
	}
	f.stored = Users{}
	for {
		select {
		case <-f.config.Etcd.Connected():
		default:
		}
		f.mu.Lock()
		f.overtaken = false
		f.mu.Unlock()
		m, err := f.load(ctx, rereadTimeout, etcd.Timeout, clientv3.OpGet(f.root, clientv3.WithPrefix()))
		if err != nil {
			return nil, err
		}
		if outdated, err := f.mend(ctx, m); err != nil {
			return nil, err
		} else if !outdated {
			f.takeUsers(m, m.names(userKeys))
			return m, nil
		}
	}
}

// takeUsers moves the named users from m to f.stored, so that copying m costs
// the same however many there are. One that cannot be read stays, as a fault.
func (f *follower) takeUsers(m *mirror, names []string) {
	var changed []User
	var removed []string
	for _, name := range names {
		if _, present := m.entries[userKeys+name]; present {
			changed = append(changed, m.user(name))
		} else {
			removed = append(removed, name)
		}
	}
	for _, u := range changed {
		if m.entries[userKeys+u.Name].err == nil {
			delete(m.entries, userKeys+u.Name)
		}
	}
	f.mu.Lock() // Deliver may be amending the same set.
	defer f.mu.Unlock()
	f.stored = f.stored.amended(changed, removed)
}

// watch adopts each change after m. It returns nil when m should be read anew.
func (f *follower) watch(ctx context.Context, m *mirror) error {
	ctx, cancel := context.WithTimeout(ctx, watchFor)
	probed := make(chan error, 1)
	// The probe runs beside the watch, since even opening one can hang.
	go func() {
		defer cancel()
		probed <- f.probe(ctx)
	}()
	changes, err := f.config.Etcd.Watch(ctx, f.root, m.revision+1)
	for err == nil {
		reply, open := <-changes
		if !open {
			break
		}
		if err = reply.Err(); err == nil && len(reply.Events) > 0 {
			before := m
			if m = f.after(m, reply.Events); m.refilledSince(before) || !f.adopt(m) {
				break
			}
		}
	}
	if err != nil {
		f.log.Debug("the watch on etcd ended", "error", err)
		pause.For(ctx, retryPause)
	}
	cancel()
	return <-probed
}

// refilledSince reports whether m may lack what an earlier mirror had, so that all
// must be read and compared.
func (m *mirror) refilledSince(before *mirror) bool {
	stored, _ := get[Settings](m, settingsKey)
	changed := func(key string) bool { return m.entries[key].revision != before.entries[key].revision }
	return changed(originKey) || changed(settingsKey) && (stored.First || !m.has(settingsKey))
}

// after returns the mirror that events make of m.
func (f *follower) after(m *mirror, events []*clientv3.Event) *mirror {
	m = m.clone()
	var users []string
	for _, event := range events {
		path := strings.TrimPrefix(string(event.Kv.Key), f.root)
		if event.Type == clientv3.EventTypeDelete {
			m.delete(path, event.Kv.ModRevision)
		} else {
			m.put(path, event.Kv)
		}
		if name, ok := strings.CutPrefix(path, layout+userKeys); ok && name != "" {
			users = append(users, name)
		}
		m.revision = event.Kv.ModRevision
	}
	f.takeUsers(m, users)
	return m
}

// probe returns an error once etcd does not answer, and nil once etcd may hold
// another history than the one being watched. etcd's client would resume the
// watch at a revision that means something else there, and miss changes.
func (f *follower) probe(ctx context.Context) error {
	var revision int64
	var doubted *mirror
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.config.Etcd.Connected():
			return nil
		case <-time.After(probeEvery):
		}
		f.mu.Lock()
		overtaken := f.overtaken
		f.mu.Unlock()
		if overtaken {
			return nil
		}
		now, _ := f.state()
		last := now.mirror.last
		reply, err := f.txn(ctx, nil, clientv3.OpGet(f.root+last.path, clientv3.WithKeysOnly()))
		if err != nil && ctx.Err() == nil {
			return err
		}
		if err != nil || reply.Header.Revision < max(revision, now.mirror.revision) {
			return nil //nolint:nilerr // An error here is the end of the watch, which cut the call short.
		}
		revision = reply.Header.Revision
		// A restore behind a proxy breaks no connection, and a watch can get stuck.
		// Either way etcd differs from the mirror, and no event comes to mend that.
		if kvs := reply.Responses[0].GetResponseRange().Kvs; last.present != (len(kvs) > 0) || last.present && kvs[0].ModRevision != last.revision {
			if doubted == now.mirror {
				return nil
			}
			doubted = now.mirror
		}
	}
}
