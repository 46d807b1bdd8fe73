package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

type flusher = func(context.Context, string) error

// fakeStore has one namespace.
type fakeStore struct {
	run    flusher
	hidden atomic.Pointer[[]time.Time]
}

func (s *fakeStore) Hide(_ string, moments ...time.Time) { s.hidden.Store(&moments) }

func (s *fakeStore) FlushBefore(ctx context.Context, namespace string, _ time.Time) error {
	return s.run(ctx, namespace)
}

func hides(t *testing.T, agents []*Agent, want ...time.Time) {
	t.Helper()
	near := func(a, b time.Time) bool { return a.Sub(b).Abs() < flushGrain }
	for _, a := range agents {
		harness.Eventually(t, "the store to hear of the flushes", func() error {
			if got := a.config.Flusher.(*fakeStore).hidden.Load(); got == nil || !slices.EqualFunc(*got, want, near) {
				return fmt.Errorf("node %s hides %v, want %v", a.config.Instance, got, want)
			}
			return nil
		})
	}
}

func TestDelayedFlush(t *testing.T) {
	conn, err := etcd.Embed(t.TempDir(), hclog.NewNullLogger())
	must.Succeed(t, err)
	t.Cleanup(conn.Close)
	start := func(t *testing.T, name string, run flusher) *Agent {
		dir, err := datadir.Open(t.TempDir())
		must.Succeed(t, err)
		a := Start(Config{
			Migrator: migrate.New(migrate.Config{}),
			Cluster:  strings.ReplaceAll(t.Name(), "/", "."), Instance: name, Etcd: conn, Dir: dir, Logger: hclog.NewNullLogger(),
			Apply: func(*Snapshot) error { return nil }, Flusher: &fakeStore{run: run}, Numbered: func(uint) {},
		})
		t.Cleanup(func() { a.Close(); dir.Close() })
		must.Succeed(t, a.AwaitSettings(t.Context()))
		a.Join(t.Context(), Node{Member: Member{Name: name}, Instance: name, State: gateway.Serving})
		return a
	}
	counting := func(runs *atomic.Int32) flusher {
		return func(context.Context, string) error { runs.Add(1); return nil }
	}
	store := func(t *testing.T, a *Agent, id string) {
		_, err := a.txn(t.Context(), nil, a.put(flushKeys+"ns", flush{ID: id, Due: time.Now(), Taker: "gone"}))
		must.Succeed(t, err)
	}
	finished := func(t *testing.T, a *Agent, runs *atomic.Int32, want int32) {
		t.Helper()
		harness.Eventually(t, "no flush to be left", func() error {
			m, err := a.read(t.Context(), flushKeys, overdueKeys, flushingKeys)
			if err == nil && len(m.entries) > 0 {
				err = fmt.Errorf("%d keys", len(m.entries))
			}
			return err
		})
		if got := runs.Load(); got != want {
			t.Fatalf("%d runs, want %d", got, want)
		}
	}

	t.Run("one of many nodes runs it", func(t *testing.T) {
		var runs atomic.Int32
		a := start(t, "a", counting(&runs))
		start(t, "b", counting(&runs))
		start(t, "c", counting(&runs))
		for i := range int32(10) {
			store(t, a, fmt.Sprint(i))
			finished(t, a, &runs, i+1)
		}
	})

	t.Run("not again after a restore", func(t *testing.T) {
		var runs atomic.Int32
		a := start(t, "a", counting(&runs))
		for range 2 {
			store(t, a, "same")
			finished(t, a, &runs, 1)
		}
	})

	t.Run("a later one replaces or cancels it", func(t *testing.T) {
		var runs atomic.Int32
		a, b := start(t, "a", counting(&runs)), start(t, "b", counting(&runs))
		must.Succeed(t, a.ScheduleFlush(t.Context(), "ns", time.Unix(math.MaxInt64/4, 0)))
		must.Succeed(t, b.ScheduleFlush(t.Context(), "ns", time.Time{}))
		finished(t, a, &runs, 0)
		must.Succeed(t, a.ScheduleFlush(t.Context(), "ns", time.Now().Add(time.Hour)))
		must.Succeed(t, b.ScheduleFlush(t.Context(), "ns", time.Now()))
		finished(t, a, &runs, 1)
	})

	t.Run("another node takes over midway", func(t *testing.T) {
		var runs atomic.Int32
		began := make(chan struct{})
		a := start(t, "a", func(ctx context.Context, _ string) error { close(began); <-ctx.Done(); return ctx.Err() })
		must.Succeed(t, a.ScheduleFlush(t.Context(), "ns", time.Now()))
		<-began
		b := start(t, "b", counting(&runs))
		if runs.Load() != 0 {
			t.Fatal("it ran on two nodes at once")
		}
		a.Close()
		finished(t, b, &runs, 1)
	})

	t.Run("every node hides it, and once it is due nothing undoes that", func(t *testing.T) {
		var runs atomic.Int32
		proceed := make(chan struct{})
		held := func(ctx context.Context, _ string) error {
			select {
			case <-proceed:
				runs.Add(1)
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		a, b := start(t, "a", held), start(t, "b", held)
		due, later := time.Now(), time.Now().Add(time.Hour)
		must.Succeed(t, a.ScheduleFlush(t.Context(), "ns", due))
		must.Succeed(t, b.ScheduleFlush(t.Context(), "ns", time.Time{}))
		must.Succeed(t, b.ScheduleFlush(t.Context(), "ns", later))
		hides(t, []*Agent{a, b}, due, later)
		must.Succeed(t, a.ScheduleFlush(t.Context(), "ns", time.Time{}))
		hides(t, []*Agent{a, b}, due)
		close(proceed)
		hides(t, []*Agent{a, b})
		if runs.Load() == 0 {
			t.Error("it never ran")
		}
	})

	t.Run("a client cannot cause writes without bound", func(t *testing.T) {
		a := start(t, "a", counting(new(atomic.Int32)))
		writes := func(namespace string) int64 {
			reply, err := a.txn(t.Context(), nil, clientv3.OpGet(a.path(flushKeys+namespace)))
			must.Succeed(t, err)
			return reply.Responses[0].GetResponseRange().Kvs[0].Version
		}
		began := time.Now()
		for range 200 {
			must.Succeed(t, a.ScheduleFlush(t.Context(), "same", time.Now().Add(time.Hour)))
		}
		if got, most := writes("same"), 1+int64(time.Since(began)/flushGrain); got > most {
			t.Errorf("one delay, repeated, caused %d writes; want at most %d", got, most)
		}

		began = time.Now()
		for i := range flushBurst + 2 {
			must.Succeed(t, a.ScheduleFlush(t.Context(), "varied", time.Now().Add(time.Duration(i+1)*time.Hour)))
		}
		if got, most := writes("varied"), flushBurst+int64(time.Since(began)/flushGrain); got != flushBurst+2 || got > most {
			t.Errorf("varied delays caused %d writes; want one each, and at most %d", got, most)
		}
	})

	t.Run("nodes that drew one number part", func(t *testing.T) {
		a, b := start(t, "a", nil), start(t, "b", nil)
		for _, agent := range []*Agent{a, b} {
			_, err := agent.await(t.Context(), func(s state) bool { return s.self.Number != 0 })
			must.Succeed(t, err)
			agent.amend(func(n *Node) { n.Number = 7 })
		}
		harness.Eventually(t, "b to draw again", func() error {
			if nodes := a.Roster(t.Context()).Nodes; len(nodes) != 2 || nodes[0].Number != 7 || nodes[1].Number == 7 || nodes[1].Number == 0 {
				return fmt.Errorf("the nodes are %+v", nodes)
			}
			return nil
		})
	})

	t.Run("a failed one is tried again", func(t *testing.T) {
		var runs atomic.Int32
		a := start(t, "a", func(context.Context, string) error {
			if runs.Add(1) == 1 {
				return errors.New("the store is away")
			}
			return nil
		})
		store(t, a, "id")
		finished(t, a, &runs, 2)
	})
}
