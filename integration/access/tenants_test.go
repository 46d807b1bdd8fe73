package access_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const kib, mib = 1 << 10, 1 << 20

func TestAStrangerHoldsLittle(t *testing.T) {
	s, _ := closed(t)
	long := "get " + strings.Repeat("k ", 5*kib)
	for _, request := range []string{long, long + strings.Repeat("k ", 50*kib)} {
		c := s.Dial()
		c.Expect(request, unauthenticated)
		c.AwaitClose()
	}
	binary := s.Dial()
	binary.Send(string(packet.Bytes(packet.Packet{Opcode: packet.SASLAuth, Key: "PLAIN", Value: long + long[:5*kib]})[:len(long)]))
	binary.AwaitClose()
	s.Await("buffered_bytes", 0)

	c, login := s.Dial(), gatewaytest.SetCommand("auth", "ann "+password)
	c.Send(login[:20])
	s.Await("buffered_bytes", 20)
	// What follows a login in the same bytes is not a stranger's.
	c.Expect(login[20:]+long+long[4:]+long[4:]+"\r\n", "STORED\r\nEND\r\n")
}

func TestAStrangerThatNeverReadsIsCutOff(t *testing.T) {
	t.Parallel()
	s, _ := closed(t)
	s.Set(func(s *gateway.Settings) { s.WriteTimeout = 0 })
	c := s.Dial()
	for requests := strings.Repeat("x\n", 32*kib); s.Counter("write_timeouts") == 0; {
		if _, err := io.WriteString(c.Conn, requests); err != nil {
			break
		}
	}
	s.Await("write_timeouts", 1)
	s.Await("buffered_bytes", 0)
}

func TestLoginTimeout(t *testing.T) {
	t.Parallel()
	s := gatewaytest.Start(t, gateway.Config{})
	enrol(t, s, gateway.User{Name: "ann"})
	const timeout = 400 * time.Millisecond
	s.Set(func(s *gateway.Settings) { s.LoginTimeout = timeout })
	silent, talker, guesser, ann := s.Dial(), s.Dial(), s.Dial(), s.Dial().Login("ann", password)
	for opened := time.Now(); time.Since(opened) < 2*timeout; time.Sleep(10 * time.Millisecond) {
		talker.Lacks("optional")
	}

	// Those that are open get the whole time, and nothing that they send extends it.
	required := time.Now()
	requireLogin(s)
	guesser.Send(strings.Repeat(gatewaytest.SetCommand("auth", "ann guess"), 100))
	for err := error(nil); err == nil; time.Sleep(10 * time.Millisecond) {
		_, _ = io.WriteString(talker.Conn, "version\r\n") // the read tells
		_, err = talker.In.ReadString('\n')
	}
	if took := time.Since(required); took < timeout {
		t.Errorf("closed after only %v", took)
	}
	silent.AwaitClose()
	s.Await("login_timeouts", 3)
	s.Await("curr_connections", 1)
	ann.Lacks("k")
}

// tenants is a gateway on Redis with the namespaces rude and calm.
type tenants struct {
	*gatewaytest.Server
	t       *testing.T
	clients sync.WaitGroup
}

// pester has clients send a request, as rude or as strangers, and stay until the test ends.
func (s *tenants) pester(clients int, login bool, request func(i int) string, read bool) {
	for i := range clients {
		c := s.Dial()
		if login {
			c.Login("rude", password)
		}
		bytes := request(i)
		s.clients.Go(func() { _, _ = io.WriteString(c.Conn, bytes) }) // either side may hang up
		if read {
			s.clients.Go(func() { _, _ = io.Copy(io.Discard, c.In) })
		}
	}
}

func (s *tenants) figure(namespace, name string) uint64 {
	for _, n := range s.Namespaces() {
		if i := slices.IndexFunc(n.Counters, func(c gateway.Counter) bool { return c.Name == name }); n.Name == namespace {
			return n.Counters[i].Total
		}
	}
	return 0
}

func (s *tenants) awaitFigure(namespace, name string, least uint64) {
	s.t.Helper()
	harness.Eventually(s.t, name, func() error {
		if got := s.figure(namespace, name); got < least {
			return fmt.Errorf("got %d, want %d", got, least)
		}
		return nil
	})
}

// Each kind of misbehaviour is added to those before it. The gateway's timeouts
// are off, so whatever calm had to wait for would never come.
func TestOneTenantCannotHurtAnother(t *testing.T) {
	s := &tenants{t: t}
	t.Cleanup(s.clients.Wait)
	store, _ := gatewaytest.Redis(t)
	s.Server = gatewaytest.Start(t, gateway.Config{Store: store})
	enrol(t, s.Server,
		gateway.User{Name: "rude", Namespaces: []string{"rude"}, MayFlush: true},
		gateway.User{Name: "calm", Namespaces: []string{"calm"}})
	const budget = 8 * mib
	s.Set(func(s *gateway.Settings) {
		s.AuthRequired, s.MaxBufferedBytes, s.SlowlogThreshold = true, budget, 1
		s.LoginTimeout, s.ReadTimeout, s.WriteTimeout = 0, 0, 0
	})
	same := func(request string) func(int) string { return func(int) string { return request } }
	rude := s.Dial().Login("rude", password)
	rude.Set("large", strings.Repeat("v", 200*kib))

	var operations, gets uint64
	large := strings.Repeat("v", 100_000)
	calmIsServed := func() {
		t.Helper()
		c := s.Dial().Login("calm", password)
		defer c.Close()
		for range 20 {
			c.Set("small", "v")
			c.Has("small", "v")
			c.Set("large", large)
			c.Has("large", large)
			operations, gets = operations+4, gets+2
		}
	}

	// Strangers send lines without end, and guess passwords from calm's address.
	s.pester(36, false, same("get "+strings.Repeat("k ", 256*kib)), false)
	s.pester(36, false, same("get "+strings.Repeat("k ", 2*kib)), false)
	s.AwaitRange("denied_requests", 36, 36)
	s.AwaitRange("buffered_bytes", 36*4*kib, 36*5*kib)
	calmIsServed()
	started := time.Now()
	s.pester(100, false, func(i int) string { return gatewaytest.SetCommand("auth", fmt.Sprint("nobody guess-", i)) }, true)
	s.AwaitRange("auth_errors", 10, 100)
	calmIsServed()
	checked := s.Counter("auth_errors") - s.Counter("auth_limited")
	if took := time.Since(started); float64(checked) > 11+took.Seconds() {
		t.Errorf("%d guesses were checked in %v", checked, took)
	}

	// It fills the link to Redis.
	s.pester(8, true, same(strings.Repeat("get"+strings.Repeat(" large", 10)+"\r\n", 5)), true)
	s.awaitFigure("rude", "get_hits", 1)
	calmIsServed()

	// It stalls within large sets, and leaves large replies unread.
	s.pester(12, true, same(gatewaytest.SetCommand("k", strings.Repeat("v", 2*mib))[:2*mib]), false)
	s.awaitFigure("rude", "buffered_bytes", budget/2)
	s.AwaitRange("buffer_waiters", 8, 20)
	calmIsServed()
	s.pester(8, true, same(strings.Repeat("get large\r\n", 200)), false)
	calmIsServed()

	// It tries to wipe out the items, the counters, the slow log and the hot keys.
	rude.Expect("flush_all 3600\r\nflush_all\r\nstats reset\r\n", "OK\r\nOK\r\nRESET\r\n")
	for i := range 150 {
		var line strings.Builder
		for k := range 200 {
			fmt.Fprint(&line, " k", (i*200+k)%600)
		}
		rude.Expect("get"+line.String()+"\r\n", "END\r\n")
	}
	if !slices.ContainsFunc(s.SlowLog(), func(e gateway.Event) bool { return e.Namespace == "calm" }) {
		t.Error("calm has left the slow log")
	}
	calm := s.Dial().Login("calm", password)
	calm.Has("large", large)
	calm.Expect("get"+strings.Repeat(" hot", 32)+"\r\n", "END\r\n")
	if !slices.ContainsFunc(s.HotKeys(), func(k gateway.HotKey) bool { return k.Namespace == "calm" }) {
		t.Error("calm has no hot key")
	}
	sets := fmt.Sprint(operations - gets)
	if theirs, ours := calm.Stats("")["cmd_set"], rude.Stats("")["cmd_set"]; theirs != sets || ours != "0" {
		t.Errorf("cmd_set is %s for calm, want %s, and %s for rude, want 0", theirs, sets, ours)
	}
	for name, want := range map[string]uint64{"operations": operations + 33, "get_hits": gets + 1, "get_misses": 32, "errors": 0} {
		if got := s.figure("calm", name); got != want {
			t.Errorf("calm's %s is %d, want %d", name, got, want)
		}
	}
	for _, name := range []string{"bytes_read", "bytes_written"} {
		if got, values := s.figure("calm", name), gets/2*100_000; got < values || got > values+200_000 {
			t.Errorf("calm's %s is %d, with %d in large values", name, got, values)
		}
	}
}
