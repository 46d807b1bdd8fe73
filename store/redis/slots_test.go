package redis_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

// movingSlot is the slot of the tag {b}, on its way from one master to another.
type movingSlot struct {
	t        *testing.T
	cluster  *harness.Cluster
	from, to *fixture
	number   int64
}

func newMovingSlot(t *testing.T) movingSlot {
	cluster := harness.StartCluster(t, 2)
	s := movingSlot{t: t, cluster: cluster, from: &fixture{t: t, Redis: cluster.Masters[0]}, to: &fixture{t: t, Redis: cluster.Masters[1]}}
	s.number = s.from.Client.ClusterKeySlot(t.Context(), "{b}").Val()
	return s
}

// open begins to move the slot key by key.
func (s movingSlot) open() {
	s.to.command("CLUSTER", "SETSLOT", s.number, "IMPORTING", s.cluster.ID(s.from.Redis))
	s.from.command("CLUSTER", "SETSLOT", s.number, "MIGRATING", s.cluster.ID(s.to.Redis))
}

// finish ends what open began.
func (s movingSlot) finish() {
	for _, key := range s.from.Client.ClusterGetKeysInSlot(s.t.Context(), int(s.number), math.MaxInt32).Val() {
		s.from.command("MIGRATE", "127.0.0.1", harness.Port(s.to.Addr), key, 0, harness.Patience.Milliseconds())
	}
	for _, node := range []*fixture{s.to, s.from} {
		node.command("CLUSTER", "SETSLOT", s.number, "NODE", s.cluster.ID(s.to.Redis))
	}
}

// A script may not go on after it has removed a key of a migrating slot, and a
// string becomes a hash in no other way.
func TestCompactItemsInAMigratingSlot(t *testing.T) {
	t.Parallel()
	slot := newMovingSlot(t)
	f := open(t, slot.cluster.URL())
	f.encode("compact")
	keys := []string{"{b}raw", "{b}hex", "{b}compact", "{b}older"}
	for _, key := range keys {
		f.expect(store.OK, set(key, "1"))
	}
	slot.open()

	for _, key := range keys[:3] {
		f.encode(key[3:])
		add, incr, lock, wide := set(key, "9"), on(key, store.Arithmetic, 0), on(key, store.Lock, store.WantValue), set(key, "7")
		add.Mode, incr.Delta, lock.LockFor, wide.Options, wide.NewCAS = store.Add, 1, time.Hour, store.WithCAS, math.MaxUint64
		ops := f.do(set(key, "5"), incr, add)
		if ops[0].Result.Status != store.OK || ops[1].Result.Number != 6 || ops[2].Result.Status != store.NotStored {
			t.Fatalf("%s: set, incr and add gave %+v, %+v and %+v", key, ops[0].Result, ops[1].Result, ops[2].Result)
		}
		f.expect(store.OK, wide)
		if res := f.expect(store.OK, get(key)); res.CAS != math.MaxUint64 {
			t.Errorf("%s: the largest CAS came back as %d", key, res.CAS)
		}
		if res := f.expect(store.OK, lock); string(res.Value) != "7" {
			t.Errorf("%s: the lock returned %q", key, res.Value)
		}
		f.expect(store.Locked, set(key, "8"))
	}

	// An older gateway would not see such a lock, so it has to wait for the key to move.
	f.terms.OlderPeers, f.terms.Timeout = true, 300*time.Millisecond
	lock := on("{b}older", store.Lock, 0)
	lock.LockFor = time.Hour
	if f.expect(store.Failed, lock); !strings.HasPrefix(slot.from.text("rc:{b}older"), "\xfcR\x02") {
		t.Errorf("beside an older gateway, a lock left %q", slot.from.text("rc:{b}older"))
	}
	f.terms.Timeout = harness.Patience

	slot.finish()
	f.expect(store.OK, lock)
	for _, key := range keys[:3] {
		res := f.expect(store.OK, get(key))
		if f.expect(store.Locked, on(key, store.Delete, 0)); !res.State.Has(store.Held) || string(res.Value) != "7" {
			t.Errorf("%s: after the move, got %+v", key, res)
		}
		write := set(key, "8")
		write.Options, write.Compare = store.WithCompare, res.CAS
		f.expect(store.OK, write)
		f.expect(store.OK, set(key, "9"))
	}
}

// Valkey moves a slot as a snapshot and then the writes since. It leaves out a
// plain write that follows a script in one transaction. Other servers move it key by key.
func TestNoWriteIsLostWhileItsSlotMoves(t *testing.T) {
	t.Parallel()
	slot := newMovingSlot(t)
	f := open(t, slot.cluster.URL())
	f.expect(store.OK, set("{b}slows the snapshot", "x"))
	slot.from.command("CONFIG", "SET", "rdb-key-save-delay", 1_000_000)
	whole := slot.from.Client.Do(t.Context(), "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot.number, slot.number, "NODE", slot.cluster.ID(slot.to.Redis)).Err() == nil
	if whole {
		harness.Eventually(t, "the snapshot to begin", func() error {
			if state := fmt.Sprint(slot.from.Client.Do(t.Context(), "CLUSTER", "GETSLOTMIGRATIONS").Val()); !strings.Contains(state, "snapshotting") {
				return errors.New(state)
			}
			return nil
		})
	} else {
		slot.open()
	}

	want, large := map[string]string{}, strings.Repeat("x", 5000)
	for i, terms := range everyWay {
		f.terms.Encoding, f.terms.PlainWrites = terms.Encoding, terms.PlainWrites
		alone, run := fmt.Sprint("{b}alone", i), fmt.Sprint("{b}run", i)
		for _, op := range f.do(set(alone, large), set(run, "1"), on(run, store.Arithmetic, 0), set(run, large)) {
			if want[string(op.Key)] = large; op.Result.Status != store.OK {
				t.Fatalf("%+v: %s gave %+v", terms, op.Key, op.Result)
			}
		}
	}

	if !whole {
		slot.finish()
	}
	harness.Eventually(t, "the slot to have moved", func() error { return slot.to.Client.Exists(t.Context(), "{b}").Err() })
	for key, value := range want {
		if res := f.expect(store.OK, get(key)); string(res.Value) != value {
			t.Errorf("%s has %d bytes", key, len(res.Value))
		}
	}
}
