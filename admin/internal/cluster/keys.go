package cluster

import (
	"context"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
)

// call is the one place where etcd's errors are classified.
func call[T any](ctx context.Context, a *Agent, limit, stagger time.Duration, request etcd.Request[T]) (T, error) {
	reply, err := etcd.Call(ctx, a.config.Etcd, limit, stagger, request)
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return reply, err
}

func (a *Agent) path(key string) string { return a.root + layout + key }

// read returns the keys that start with any of prefixes, at one revision.
func (a *Agent) read(ctx context.Context, prefixes ...string) (*mirror, error) {
	gets := make([]clientv3.Op, len(prefixes))
	for i, prefix := range prefixes {
		gets[i] = clientv3.OpGet(a.path(prefix), clientv3.WithPrefix())
	}
	return a.load(ctx, etcd.Timeout, etcd.Stagger, gets...)
}

func (a *Agent) load(ctx context.Context, limit, stagger time.Duration, gets ...clientv3.Op) (*mirror, error) {
	reply, err := call(ctx, a, limit, stagger, transaction(nil, gets))
	if err != nil {
		return nil, err
	}
	return a.mirrorOf(reply), nil
}

// mirrorOf holds the keys that a transaction has read.
func (a *Agent) mirrorOf(reply *clientv3.TxnResponse) *mirror {
	m := &mirror{revision: reply.Header.Revision, entries: map[string]entry{}}
	for _, r := range reply.Responses {
		for _, kv := range r.GetResponseRange().Kvs {
			m.put(strings.TrimPrefix(string(kv.Key), a.root), kv)
		}
	}
	return m
}

// txn may send the transaction more than once, and then report that the
// conditions failed although it was stored. commit does neither.
func (a *Agent) txn(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return call(ctx, a, etcd.Timeout, etcd.Stagger, transaction(conditions, ops))
}

func transaction(conditions []clientv3.Cmp, ops []clientv3.Op) etcd.Request[*clientv3.TxnResponse] {
	return func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
		return c.Txn(ctx).If(conditions...).Then(ops...).Commit()
	}
}

// unchanged is the condition that keys are as they were in m, present or absent.
func (a *Agent) unchanged(m *mirror, keys ...string) []clientv3.Cmp {
	conditions := make([]clientv3.Cmp, len(keys))
	for i, key := range keys {
		conditions[i] = clientv3.Compare(clientv3.ModRevision(a.path(key)), "=", m.entries[key].revision)
	}
	return conditions
}

func (a *Agent) put(key string, r record, options ...clientv3.OpOption) clientv3.Op {
	return clientv3.OpPut(a.path(key), encode(r), options...)
}

func (a *Agent) remove(key string) clientv3.Op { return clientv3.OpDelete(a.path(key)) }

// latest reads the keys under prefixes from etcd, or else from the last mirror,
// which may be nil.
func (a *Agent) latest(ctx context.Context, prefixes ...string) *mirror {
	now, _ := a.state()
	if now.connected() {
		ctx, cancel := context.WithTimeout(ctx, briefly)
		defer cancel()
		if m, err := a.read(ctx, prefixes...); err == nil {
			return m
		}
	}
	return now.mirror
}
