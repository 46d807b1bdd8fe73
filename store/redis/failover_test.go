package redis_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

// behindOneName is a store with open connections to a server, whose name has
// just passed to another.
type behindOneName struct {
	*redis.Store
	old, next *harness.Redis
}

func failOver(t *testing.T, quirks harness.Quirks) behindOneName {
	t.Helper()
	b := behindOneName{old: harness.StartRedis(t), next: harness.StartRedis(t)}
	name := harness.StartMock(t, b.old, quirks)
	var err error
	if b.Store, err = redis.Open(redis.Config{URLs: []string{name.URL()}}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Close() })
	if err := errors.Join(b.Flush(t.Context(), ""), b.write("before", harness.Patience)); err != nil {
		t.Fatal(err)
	}
	b.next.Client.HSet(t.Context(), "rc:before", "d", "v")
	name.Point(b.next)
	return b
}

func (b behindOneName) write(key string, timeout time.Duration) error {
	batch := store.Batch{Ops: []store.Op{{Verb: store.Set, Key: []byte(key), Value: []byte("v")}}, Terms: store.Terms{Timeout: timeout}}
	b.Do(&batch)
	return batch.Ops[0].Result.Err
}

// Without INFO, only the old server's error tells of the failover.
var withoutInfo = map[string]string{"INFO": "ERR unknown command 'INFO'"}

func TestFailoverBehindOneName(t *testing.T) {
	nowhere := []any{"REPLICAOF", "127.0.0.1", harness.Port(harness.Addr(t))}
	for name, c := range map[string]struct {
		quirks harness.Quirks
		demote [][]any
	}{
		"READONLY":           {harness.Quirks{Refuses: withoutInfo}, [][]any{nowhere}},
		"READONLY as in 6.2": {harness.Quirks{Refuses: withoutInfo, WrapsScriptErrors: true}, [][]any{nowhere}},
		"MASTERDOWN":         {harness.Quirks{Refuses: withoutInfo}, [][]any{{"CONFIG", "SET", "replica-serve-stale-data", "no"}, nowhere}},
		"NOREPLICAS":         {harness.Quirks{Refuses: withoutInfo}, [][]any{{"CONFIG", "SET", "min-replicas-to-write", "1"}}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := failOver(t, c.quirks)
			for _, command := range c.demote {
				if err := b.old.Client.Do(t.Context(), command...).Err(); err != nil {
					t.Fatal(err)
				}
			}
			if err := b.write("after", harness.Patience); err != nil || b.next.Client.Exists(t.Context(), "rc:after").Val() != 1 {
				t.Fatalf("the write did not reach the new master: %v", err)
			}
		})
	}
}

func TestFailoverWithoutAnError(t *testing.T) {
	t.Parallel()
	b := failOver(t, harness.Quirks{})
	harness.Eventually(t, "writes to reach the new master", func() error {
		if err := b.write("after", time.Second); b.next.Client.Exists(t.Context(), "rc:after").Val() != 1 {
			return fmt.Errorf("it lacks the item (%w)", err)
		}
		return nil
	})
}

func TestFlushAfterAFailoverBehindOneName(t *testing.T) {
	for name, quirks := range map[string]harness.Quirks{"with INFO": {}, "without": {Refuses: withoutInfo}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := failOver(t, quirks)
			if err := b.Flush(t.Context(), ""); err != nil || b.next.Client.DBSize(t.Context()).Val() != 0 {
				t.Fatalf("the new master was not flushed: %v", err)
			}
		})
	}
}
