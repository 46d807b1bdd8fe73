package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store/memory"
)

func TestFlushKeepsItsPlaceInAPipeline(t *testing.T) {
	s := start(t)
	c := s.Dial()
	c.Expect(
		gatewaytest.SetCommand("before", "1")+"flush_all\r\n"+gatewaytest.SetCommand("after", "2")+"get before after\r\n",
		"STORED\r\nOK\r\nSTORED\r\n"+gatewaytest.Hit("after", "2")+"END\r\n")
	s.Set(func(s *gateway.Settings) { s.FlushEnabled = false })
	c.Expect("flush_all\r\n", "CLIENT_ERROR flush_all not allowed\r\n")
	c.Has("after", "2")
}

func TestDelayedFlushRunsLocally(t *testing.T) {
	t.Parallel()
	c := start(t).Dial()
	c.Set("k", "v")
	c.Expect("flush_all 3600\r\n", "OK\r\n")
	c.Has("k", "v")
	c.Expect("flush_all 1\r\n", "OK\r\n")
	harness.Eventually(t, "the flush", func() error {
		if c.Send("mg k\r\n"); c.Line() != "EN" {
			return errors.New("the item is still there")
		}
		return nil
	})
}

// slowFlusher is a store whose delayed flushes wait to be let go.
type slowFlusher struct {
	*memory.Store
	began, proceed, ended chan struct{}
}

func (s slowFlusher) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	close(s.began)
	select {
	case <-s.proceed:
	case <-ctx.Done():
	}
	defer close(s.ended)
	return s.Store.FlushBefore(ctx, namespace, moment)
}

func TestDelayedFlushHidesOldItemsAndSparesNewOnes(t *testing.T) {
	t.Parallel()
	s := slowFlusher{memory.New(0), make(chan struct{}), make(chan struct{}), make(chan struct{})}
	defer s.Close()
	c := gatewaytest.Start(t, gateway.Config{Store: s}).Dial()
	for _, key := range []string{"first", "later", "last"} {
		c.Set(key, "old")
	}
	c.Expect("flush_all 1\r\n", "OK\r\n")
	<-s.began
	c.Lacks("first")
	c.Set("new", "v")
	c.Expect("flush_all 3600\r\n", "OK\r\n")
	c.Lacks("later")

	close(s.proceed)
	<-s.ended
	if stats, err := s.Stats(t.Context()); err != nil || stats.Items != 1 {
		t.Errorf("%d items are left (%v)", stats.Items, err)
	}
	c.Lacks("last")
	c.Has("new", "v")
}

func TestDelayedFlushGoesToTheHook(t *testing.T) {
	calls, verdicts := make(chan time.Time, 1), make(chan error, 1)
	c := gatewaytest.Start(t, gateway.Config{ScheduleFlush: func(_ context.Context, namespace string, at time.Time) error {
		if namespace != "default" {
			t.Errorf("namespace %q", namespace)
		}
		calls <- at
		return <-verdicts
	}}).Dial()
	flush := func(delay int64, verdict error, want string) time.Time {
		t.Helper()
		verdicts <- verdict
		c.Expect(fmt.Sprintf("flush_all %d\r\n", delay), want+"\r\n")
		return <-calls
	}
	c.Set("k", "v")

	before := time.Now()
	if at := flush(3600, nil, "OK").Add(-time.Hour); at.Before(before) || at.After(time.Now()) {
		t.Errorf("a delay of an hour counts from %v", at)
	}
	tomorrow := before.Unix() + 86400
	if at := flush(tomorrow, nil, "OK"); at.Unix() != tomorrow {
		t.Errorf("a flush tomorrow is due at %v", at)
	}
	away := errors.New("away")
	flush(5, away, "SERVER_ERROR backend unavailable")
	c.Has("k", "v")

	if at := flush(0, away, "OK"); !at.IsZero() {
		t.Errorf("a flush at once scheduled one at %v", at)
	}
	c.Lacks("k")
}
