package overload_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestADeadMasterFailsAtOnce(t *testing.T) {
	t.Parallel()
	const timeout = 2 * time.Second
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartCluster(t, 2, "--cluster-node-timeout", "120000")
			s, it := gatewayOn(t, cluster.URL(), gateway.Config{}), newItems("user:", 1000, 10)
			// The keys {b}… are on the first master, and {a}… on the second.
			c, dead := s.Dial(), cluster.Masters[0]
			it.store(c)
			c.Set("{a}", "alive")
			s.Set(func(s *gateway.Settings) { s.BackendTimeout = timeout })
			dead.Signal(signal)

			// Were any of these to wait for the master, no try could be in time.
			harness.Eventually(t, "requests to fail without waiting", func() error {
				start := time.Now()
				hits, last, err := tryGet(c, it)
				if err != nil || last != unavailable {
					t.Fatalf("got %q, %v", last, err)
				}
				c.Send(strings.Repeat("set {b} 0 0 1 noreply\r\nv\r\n", 5))
				live, _, err := tryGet(c, items{[]string{"{a}"}, "alive"})
				c.Stats("")
				if took := time.Since(start); took > timeout/2 || hits < 400 || live != 1 || err != nil {
					return fmt.Errorf("%d and %d hits in %v, %w", hits, live, took, err)
				}
				return nil
			})

			if signal == syscall.SIGKILL {
				dead.Wait()
				dead.Start()
			} else {
				dead.Signal(syscall.SIGCONT)
			}
			harness.Eventually(t, "the master to be served again", func() error {
				if c.Send(gatewaytest.SetCommand("{b}", "back")); c.Line() != "STORED" {
					return store.ErrUnavailable
				}
				return nil
			})
		})
	}
}

func TestAShortOutageIsWaitedOut(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := gatewayOn(t, redis.URL(), gateway.Config{}).Dial()
	c.Set("n", "1")
	redis.Kill()
	// The read comes first, since a write on the dead link could end as unknown.
	c.Send("get n\r\n")
	time.Sleep(200 * time.Millisecond) // of outage
	redis.Start()
	c.Receive("END\r\n")
	c.Set("n", "2")
}

func TestALinkThatDiedIdleCostsNoRequest(t *testing.T) {
	t.Parallel()
	d := startDistant(t, gateway.Config{})
	c := d.Dial()
	c.Set("n", "1")
	d.relay.Cut()
	d.relay.Mend()
	time.Sleep(1100 * time.Millisecond) // which is what makes the link idle
	c.Expect("incr n 1\r\n", "2\r\n")
	c.Has("n", "2")
}

func TestReadsGoOnWhileWritesArePaused(t *testing.T) {
	t.Parallel()
	d := startDistant(t, gateway.Config{})
	writer, reader := d.Dial(), d.Dial()
	writer.Set("n", "1")
	if err := d.redis.Client.Do(t.Context(), "CLIENT", "PAUSE", 600_000, "WRITE").Err(); err != nil {
		t.Fatal(err)
	}
	writer.Send("incr n 1\r\n")
	harness.Eventually(t, "Redis to hold the write", func() error {
		if got := d.redis.Client.InfoMap(t.Context(), "clients").Item("Clients", "blocked_clients"); got != "1" {
			return fmt.Errorf("%s clients are blocked", got)
		}
		return nil
	})
	for range 20 {
		reader.Has("n", "1")
	}
	if err := d.redis.Client.ClientUnpause(t.Context()).Err(); err != nil {
		t.Fatal(err)
	}
	writer.Receive("2\r\n")
	reader.Has("n", "2")
}

func TestWaitingForItsTurnTimesNothingOut(t *testing.T) {
	t.Parallel()
	d, it := startDistant(t, gateway.Config{}), newItems("page:", 100, 10_000)
	// The pipeline takes twice the timeout to cross.
	d.relay.Shape(time.Millisecond, it.size()/6)
	d.Set(func(s *gateway.Settings) { s.BackendTimeout = 3 * time.Second })
	it.store(d.Dial())
}

func TestOneRetrievalHasOneDeadline(t *testing.T) {
	t.Parallel()
	const timeout = 200 * time.Millisecond
	granted := make(chan time.Duration, 100)
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.Intercept{Store: gatewaytest.Memory(t), Before: func(b *store.Batch) bool {
		granted <- b.Timeout
		time.Sleep(b.Timeout)
		return true
	}}})
	s.Set(func(s *gateway.Settings) { s.BackendTimeout = timeout })
	s.Dial().Expect(newItems("user:", 30_000, 0).request()+"get other\r\n", unavailable+"\r\nEND\r\n")
	var sum time.Duration
	for len(granted) > 1 {
		sum += <-granted
	}
	if next := <-granted; sum > timeout*3/2 || next != timeout {
		t.Errorf("the batches of one get had %v in all, and the next get %v", sum, next)
	}
}
