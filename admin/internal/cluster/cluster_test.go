package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A field that was renamed or dropped would decode without an error.
func TestEveryFieldOfFormat1IsKept(t *testing.T) {
	data, err := os.ReadFile("../../../integration/control/testdata/format1/etcd.json")
	check(t, err)
	var keys map[string]json.RawMessage
	check(t, json.Unmarshal(data, &keys))
	for path, value := range keys {
		r, err := decodeKey(strings.TrimPrefix(path, "/redcouch/fixture/"+layout), value)
		check(t, err)
		if got := encode(r); got != string(value) {
			t.Errorf("%s:\n got %s\nwant %s", path, got, value)
		}
	}
}

func TestNextVersion(t *testing.T) {
	year := func(n int) time.Time { return time.Date(n, 1, 1, 0, 0, 0, 0, time.UTC) }
	for _, n := range []int{1970, 2030, 2058, 2100, 9999} {
		if got := nextVersion(500_000_000, year(n)); got <= 500_000_000 || got > math.MaxInt32/2+1 {
			t.Errorf("in %d: %d", n, got)
		}
	}
	if before, after := nextVersion(0, year(2030)), nextVersion(0, year(2030).Add(time.Second)); after <= before {
		t.Errorf("with everything lost, %d follows %d", after, before)
	}
}

func TestDelayedFlush(t *testing.T) {
	conn, err := etcd.Embed(t.TempDir(), hclog.NewNullLogger())
	check(t, err)
	t.Cleanup(conn.Close)
	type flusher = func(context.Context, string) error
	start := func(t *testing.T, name string, run flusher) *Agent {
		dir, err := datadir.Open(t.TempDir())
		check(t, err)
		a := Start(Config{
			Migrator: migrate.New(migrate.Config{}),
			Cluster:  strings.ReplaceAll(t.Name(), "/", "."), Instance: name, Etcd: conn, Dir: dir, Logger: hclog.NewNullLogger(),
			Apply: func(*Snapshot) error { return nil }, Flush: run,
		})
		t.Cleanup(func() { a.Close(); dir.Close() })
		check(t, a.AwaitSettings(t.Context()))
		a.Join(t.Context(), Node{Member: Member{Name: name}, Instance: name, State: gateway.Serving})
		return a
	}
	counting := func(runs *atomic.Int32) flusher {
		return func(context.Context, string) error { runs.Add(1); return nil }
	}
	store := func(t *testing.T, a *Agent, id string) {
		_, err := a.txn(t.Context(), nil, a.put(flushKeys+"ns", flush{ID: id, Due: time.Now(), Taker: "gone"}))
		check(t, err)
	}
	finished := func(t *testing.T, a *Agent, runs *atomic.Int32, want int32) {
		t.Helper()
		harness.Eventually(t, "no flush to be left", func() error {
			m, err := a.read(t.Context(), flushKeys, flushingKeys)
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
		check(t, a.ScheduleFlush(t.Context(), "ns", time.Unix(math.MaxInt64/4, 0)))
		check(t, b.ScheduleFlush(t.Context(), "ns", time.Time{}))
		finished(t, a, &runs, 0)
		check(t, a.ScheduleFlush(t.Context(), "ns", time.Now().Add(time.Hour)))
		check(t, b.ScheduleFlush(t.Context(), "ns", time.Now()))
		finished(t, a, &runs, 1)
	})

	t.Run("another node takes over midway", func(t *testing.T) {
		var runs atomic.Int32
		began := make(chan struct{})
		a := start(t, "a", func(ctx context.Context, _ string) error { close(began); <-ctx.Done(); return ctx.Err() })
		check(t, a.ScheduleFlush(t.Context(), "ns", time.Now()))
		<-began
		b := start(t, "b", counting(&runs))
		if runs.Load() != 0 {
			t.Fatal("it ran on two nodes at once")
		}
		a.Close()
		finished(t, b, &runs, 1)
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
