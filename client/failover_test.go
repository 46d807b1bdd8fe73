package client_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// script serves connections that pass the handshake. Every other line goes to
// answer, and the connection ends once that returns an empty reply.
func script(t *testing.T, answer func(line string) string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	var wg sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		wg.Wait()
	})
	wg.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			wg.Go(func() {
				defer conn.Close()
				for lines := bufio.NewScanner(conn); lines.Scan(); {
					reply := "MN\r\n"
					if lines.Text() != "mn" {
						reply = answer(lines.Text())
					}
					if _, err := io.WriteString(conn, reply); err != nil || reply == "" {
						return
					}
				}
			})
		}
	})
	return listener.Addr().String()
}

func TestUnansweredWriteIsNeverSentAgain(t *testing.T) {
	t.Parallel()
	for _, verb := range []client.Verb{
		client.Set, client.Add, client.Replace, client.Append, client.Prepend, client.Delete, client.Invalidate,
		client.Increment, client.Decrement, client.Touch, client.GetAndTouch,
	} {
		var seen atomic.Int32
		hangUp := func(string) string {
			seen.Add(1)
			return ""
		}
		c := connectTo(t, script(t, hangUp), script(t, hangUp))
		wantError(t, c.Do(t.Context(), []client.Op{{Verb: verb, Key: "key"}})[0].Err, client.ErrOutcomeUnknown)
		if seen.Load() != 1 {
			t.Errorf("verb %d was sent %d times", verb, seen.Load())
		}
	}
}

func TestBrokenBatch(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	c := connectTo(t, script(t, func(line string) string {
		switch {
		case strings.HasPrefix(line, "md answered"):
			return "HD\r\n"
		case !cut.Swap(true):
			return ""
		case !strings.HasPrefix(line, "mg other"):
			t.Errorf("%q was sent again", line)
		}
		return "EN\r\n"
	}))
	results := c.Do(t.Context(), []client.Op{
		{Verb: client.Delete, Key: "answered"},
		{Verb: client.Get, Key: "doubtful"},
		{Verb: client.Delete, Key: "doubtful"},
		{Verb: client.Get, Key: "other"},
	})
	for i, want := range []error{nil, client.ErrUnavailable, client.ErrOutcomeUnknown, client.ErrNotFound} {
		wantError(t, results[i].Err, want)
	}
}

func TestStrangeReplies(t *testing.T) {
	t.Parallel()
	for reply, want := range map[string]error{
		"SERVER_ERROR backend unavailable\r\n":                     client.ErrUnavailable,
		"SERVER_ERROR outcome unknown, the write may have run\r\n": client.ErrOutcomeUnknown,
		"CLIENT_ERROR access denied\r\n":                           client.ErrRefused,
		"VA 99999999999\r\n":                                       client.ErrOutcomeUnknown,
		"VA -1\r\n":                                                client.ErrOutcomeUnknown,
		"VA 1\r\n123\r\n":                                          client.ErrOutcomeUnknown,
		"VA 1 cx\r\n1\r\n":                                         client.ErrOutcomeUnknown,
		"HTTP/1.1 400 \x1b[2J\r\n":                                 client.ErrOutcomeUnknown,
		strings.Repeat("x", 20_000):                                client.ErrOutcomeUnknown,
	} {
		_, err := connectTo(t, script(t, func(string) string { return reply })).Increment(t.Context(), "key", 1)
		if !errors.Is(err, want) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%.50q gave %q, want %v", reply, err, want)
		}
	}
}

func TestCancelAndClose(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	returned := make(chan struct{})
	c := connectTo(t, script(t, func(line string) string {
		if strings.HasPrefix(line, "md") {
			cancel()
			<-returned
			return "HD\r\n"
		}
		return "EN\r\n"
	}))
	err := c.Delete(ctx, "key")
	close(returned)
	wantError(t, err, context.Canceled)
	wantError(t, err, client.ErrOutcomeUnknown)
	wantMiss(t, c, "key") // and not the late reply

	if err := c.Delete(ctx, "key"); !errors.Is(err, context.Canceled) || errors.Is(err, client.ErrOutcomeUnknown) {
		t.Errorf("a write that was never sent gave %v", err)
	}
	must.Succeed(t, c.Close())
	wantError(t, c.Delete(t.Context(), "key"), client.ErrClosed)
}

func TestNoServer(t *testing.T) {
	t.Parallel()
	addr := harness.Addr(t)
	c := connectTo(t, addr)
	err := c.Delete(t.Context(), "key")
	wantError(t, err, client.ErrUnavailable)
	wantError(t, err, syscall.ECONNREFUSED)
	startNode(t, memoryStore(t), addr, nil)
	set(t, c, "key", "value")
}

func TestFullGatewayIsPassedOver(t *testing.T) {
	t.Parallel()
	s, snapshot := memoryStore(t), patientSnapshot()
	full, spare := startNode(t, s, harness.Addr(t), nil), startNode(t, s, harness.Addr(t), nil)
	snapshot.Settings.MaxConnections = 1
	must.Succeed(t, full.Apply(snapshot))
	set(t, connectTo(t, full.addr), "holder", "of the only connection")
	c := connectTo(t, full.addr, spare.addr)
	for _, key := range someKeys() {
		set(t, c, key, "value")
	}
}

func TestPoolIsBounded(t *testing.T) {
	t.Parallel()
	n := startNode(t, memoryStore(t), harness.Addr(t), nil)
	testConcurrentCalls(t, connect(t, client.Config{Addrs: []string{n.addr}, MaxConns: 3}))
	if conns := n.Connections(); len(conns) > 3 || conns[len(conns)-1].ID-conns[0].ID > 2 {
		t.Errorf("the client opened %+v", conns)
	}
}

func someKeys() (keys []string) {
	for i := range 64 {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

func TestKeysOfAFailedMemcachedMoveAndReturn(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]syscall.Signal{"dead": syscall.SIGKILL, "silent": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stays, fails := harness.StartMemcached(t), harness.StartMemcached(t)
			keys, writer := someKeys(), connectTo(t, fails.Addr, stays.Addr)
			for _, key := range keys {
				set(t, writer, key, "value")
			}
			kept, err := connectTo(t, stays.Addr).GetMulti(t.Context(), keys...)
			if err != nil || len(kept) == 0 || len(kept) == len(keys) {
				t.Fatalf("one of two servers has %d of %d keys, %v", len(kept), len(keys), err)
			}

			c := connect(t, client.Config{Addrs: []string{stays.Addr, fails.Addr}, Timeout: time.Second})
			finds := func(want int) {
				harness.Eventually(t, "the keys", func() error {
					if items, err := c.GetMulti(t.Context(), keys...); err != nil || len(items) != want {
						return fmt.Errorf("found %d, want %d: %w", len(items), want, err)
					}
					return nil
				})
			}
			finds(len(keys))
			fails.Signal(fault)
			finds(len(kept))
			if fault == syscall.SIGSTOP {
				fails.Signal(syscall.SIGCONT)
				finds(len(keys))
			}
		})
	}
}

// countUp keeps some goroutines incrementing while disturb runs, and checks
// that every increment was answered and ran once.
func countUp(t *testing.T, c *client.Client, disturb func(progress func())) {
	var acknowledged atomic.Uint64
	var stop atomic.Bool
	var wg sync.WaitGroup
	keys := someKeys()
	for _, key := range keys {
		set(t, c, key, "0")
	}
	for range 4 {
		wg.Go(func() {
			for i := 0; !stop.Load(); i++ {
				if _, err := c.Increment(t.Context(), keys[i%len(keys)], 1); err != nil {
					t.Error(err)
					continue
				}
				acknowledged.Add(1)
			}
		})
	}
	disturb(func() {
		goal := acknowledged.Load() + 200
		harness.Eventually(t, "more increments", func() error {
			if acknowledged.Load() < goal {
				return errors.New("they have stopped")
			}
			return nil
		})
	})
	stop.Store(true)
	wg.Wait()

	var sum uint64
	for _, key := range keys {
		n, err := c.Increment(t.Context(), key, 0)
		must.Succeed(t, err)
		sum += n
	}
	if sum != acknowledged.Load() {
		t.Errorf("%d increments were acknowledged, and %d ran", acknowledged.Load(), sum)
	}
}

func TestRollingRestartFailsNoWrite(t *testing.T) {
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size, " gateways"), func(t *testing.T) {
			s := memoryStore(t)
			var nodes []node
			var addrs []string
			for i := range size {
				addrs = append(addrs, harness.Addr(t))
				nodes = append(nodes, startNode(t, s, addrs[i], nil))
			}
			// With one connection to each gateway, none lies idle. The drain closes
			// an idle one unannounced, and a write could cross that.
			countUp(t, connect(t, client.Config{Addrs: addrs, MaxConns: 1}), func(progress func()) {
				for _, n := range nodes {
					progress()
					<-n.Drain(harness.Patience)
					must.Succeed(t, n.Close())
					startNode(t, s, n.addr, nil)
				}
				progress()
			})
		})
	}
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	s := memoryStore(t)
	a, b, d := startNode(t, s, harness.Addr(t), nil), startNode(t, s, harness.Addr(t), nil), startNode(t, s, harness.Addr(t), nil)
	c := connect(t, client.Config{Addrs: []string{a.addr}, Discover: 5 * time.Millisecond})
	publish := func(version uint64, members ...node) {
		snapshot := patientSnapshot()
		snapshot.Cluster.Version = version
		var want []string
		for _, n := range members {
			port, _ := strconv.Atoi(harness.Port(n.addr))
			snapshot.Cluster.Members = append(snapshot.Cluster.Members, gateway.Member{Name: n.addr, Host: "127.0.0.1", Port: port})
			want = append(want, n.addr)
		}
		for _, n := range []node{a, b, d} {
			must.Succeed(t, n.Apply(snapshot))
		}
		slices.Sort(want)
		harness.Eventually(t, "the client to follow", func() error {
			if got := c.Addrs(); !slices.Equal(got, want) {
				return fmt.Errorf("it has %v, want %v", got, want)
			}
			return nil
		})
	}
	countUp(t, c, func(progress func()) {
		publish(10, a, b)
		progress()
		publish(11, b, d)
		progress()
		<-a.Drain(time.Second)
		publish(12, d)
		progress()
	})
	harness.Eventually(t, "the client to leave", func() error {
		if conns := b.Connections(); len(conns) > 0 {
			return fmt.Errorf("it still has %d connections", len(conns))
		}
		return nil
	})
}

func TestDiscoveryIgnoresOlderAndBrokenLists(t *testing.T) {
	t.Parallel()
	first, second := harness.Addr(t), harness.Addr(t)
	entry := func(addr string) string { return "|127.0.0.1|" + harness.Port(addr) }
	lists := []string{"5\n" + entry(first), "4\n" + entry(second), "5\n" + entry(second), "6\n", "7\nhost|port", "8\nh||0", "x\n" + entry(second)}
	var asked atomic.Int32
	seed := script(t, func(line string) string {
		if line != "config get cluster" {
			return "EN\r\n"
		}
		list := lists[min(int(asked.Add(1)), len(lists))-1] + "\n"
		return fmt.Sprintf("CONFIG cluster 0 %d\r\n%s\r\nEND\r\n", len(list), list)
	})
	c := connect(t, client.Config{Addrs: []string{seed}, Discover: time.Millisecond})
	harness.Eventually(t, "every list to be served", func() error {
		if int(asked.Load()) <= len(lists) {
			return errors.New("the client has stopped asking")
		}
		return nil
	})
	if got := c.Addrs(); !slices.Equal(got, []string{first}) {
		t.Errorf("the client has %v, want %v", got, first)
	}
	wantMiss(t, c, "key") // from the seed, since nothing listens on the node
}

func TestDiscoveryOnMemcachedKeepsTheAddresses(t *testing.T) {
	t.Parallel()
	testStoring(t, connect(t, client.Config{Addrs: []string{harness.StartMemcached(t).Addr}, Discover: time.Millisecond}))
}
