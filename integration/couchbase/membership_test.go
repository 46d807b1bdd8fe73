//go:build clients

package couchbase_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

var configGet = P{Opcode: packet.Config, Key: "cluster"}

// awaitMembers waits until each of the gateways lists exactly them all, at one
// version, which it returns.
func (c *cluster) awaitMembers(t *testing.T, gateways ...*harness.Gateway) (version int) {
	t.Helper()
	var want []string
	var conns []*packet.Conn
	for _, g := range gateways {
		want, conns = append(want, "127.0.0.1|127.0.0.1|"+harness.Port(g.Addr)), append(conns, dialBinary(t, g))
	}
	slices.Sort(want)
	harness.Eventually(t, "the gateways agree on the members", func() (err error) {
		payload := conns[0].Expect(0, configGet).Value
		for _, conn := range conns[1:] {
			if other := conn.Expect(0, configGet).Value; other != payload {
				return fmt.Errorf("one says %q, and another %q", payload, other)
			}
		}
		first, nodes, _ := strings.Cut(payload, "\n")
		if got := slices.Sorted(strings.FieldsSeq(nodes)); !slices.Equal(got, want) {
			return fmt.Errorf("got %q, want %q", got, want)
		}
		version, err = strconv.Atoi(first)
		return err
	})
	return version
}

// sameInEachForm checks the text forms and the binary get against opcode 0x60.
func sameInEachForm(t *testing.T, g *harness.Gateway) {
	t.Helper()
	const key = "AmazonElastiCache:cluster"
	conn := dialBinary(t, g)
	reply := conn.Expect(0, configGet)
	if item := conn.Expect(0, P{Opcode: packet.Get, Key: key}); reply.Extras != "\x00\x00\x00\x00" || item.Value != reply.Value {
		t.Errorf("opcode 0x60 got %v, and a get %v", reply, item)
	}
	for request, start := range map[string]string{"config get cluster": "CONFIG cluster", "get " + key: "VALUE " + key} {
		want := fmt.Sprintf("%s 0 %d\r\n%s\r\nEND\r\n", start, len(reply.Value), reply.Value)
		if got := text(t, g, true, request+"\r\n"); got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
}

func (c *cluster) discovery(t *testing.T) {
	first := c.gateways[0]
	t.Run("needs a login", func(t *testing.T) {
		conn := packet.Dial(t, first.Addr)
		conn.Expect(0x20, configGet)
		conn.Expect(0x20, P{Opcode: packet.Get, Key: "AmazonElastiCache:cluster"})
		conn.Expect(0x20, P{Opcode: packet.ClusterMap})
		for _, request := range []string{"config get cluster\r\n", "get AmazonElastiCache:cluster\r\n"} {
			if got := text(t, first, false, request); got != "CLIENT_ERROR unauthenticated\r\n" {
				t.Errorf("%q got %q", request, got)
			}
		}
	})

	version := c.awaitMembers(t, c.gateways...)
	t.Run("stays still", func(t *testing.T) {
		conn := dialBinary(t, first)
		conn.Expect(0, P{Opcode: packet.SelectBucket, Key: "shop"})
		before := conn.Expect(0, P{Opcode: packet.ClusterMap})
		first.Rcctl(t, password, "user", "add", "another", "--password-stdin")
		login := packet.Dial(t, first.Addr)
		harness.Eventually(t, "the gateway has the change", func() error {
			if reply := login.Call(P{Opcode: packet.SASLAuth, Key: "PLAIN", Value: "\x00another\x00" + password}); reply.Status != 0 {
				return fmt.Errorf("got %v", reply)
			}
			return nil
		})
		if after := conn.Expect(0, P{Opcode: packet.ClusterMap}); after != before {
			t.Errorf("a new user changed the map from %v to %v", before, after)
		}
	})

	seen := func(change string, act func(), members ...*harness.Gateway) {
		start, before := time.Now(), version
		act()
		if version = c.awaitMembers(t, members...); version <= before {
			t.Errorf("the version went from %d to %d on a %s", before, version, change)
		}
		t.Logf("every gateway showed the %s after %v", change, time.Since(start).Round(time.Millisecond))
		sameInEachForm(t, first)
	}
	newcomer := harness.NewGateway(t, c.args...)
	all := append([]*harness.Gateway{newcomer}, c.gateways...)
	seen("start", newcomer.Start, all...)
	seen("drain", func() { first.Rcctl(t, "", "drain", newcomer.Name, "--timeout", "200ms") }, c.gateways...)
	seen("undrain", func() { first.Rcctl(t, "", "undrain", newcomer.Name) }, all...)
	seen("stop", func() { newcomer.Stop() }, c.gateways...)
}

// death needs the survivors to publish a new map, since an SDK never fails over by itself.
func (c *cluster) death(t *testing.T) {
	victim := c.join(t)
	c.awaitMembers(t, append([]*harness.Gateway{victim}, c.gateways...)...)
	items := c.shop(t)
	victim.Kill()
	start := time.Now()
	harness.Eventually(t, "every key is served again", func() error {
		for n := range 50 {
			if _, err := items.Upsert(fmt.Sprint("death-", n), n, nil); err != nil {
				return err
			}
		}
		return nil
	})
	t.Logf("served again after %v", time.Since(start).Round(time.Millisecond))
	c.awaitMembers(t, c.gateways...)
}

// countIn counts within a document.
func countIn(items *gocb.Collection, key string) (n uint64, _ error) {
	result, err := items.MutateIn(key, []gocb.MutateInSpec{gocb.IncrementSpec("n", 1, nil)}, &gocb.MutateInOptions{StoreSemantic: gocb.StoreSemanticsUpsert})
	if err == nil {
		err = result.ContentAt(0, &n)
	}
	return n, err
}

// drain takes gateways away from both SDKs, with default options and under load,
// first of all the one whose address it was given. Each worker counts, so a
// lost or doubled write shows.
func (c *cluster) drain(t *testing.T) {
	sdk := connect(t, "couchbase://"+c.gateways[0].Addr, gocb.ClusterOptions{Username: "app", Password: password})
	c.gateways[0].Rcctl(t, "", "collection", "add", "_default.counts", "--namespace", "shop")
	items := open(t, sdk, "shop").Collection("counts")
	defer c.startNode(t)()
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for worker := range 8 {
		workers.Go(func() {
			const keys = 16
			n := uint64(0)
			for ; ctx.Err() == nil; n++ {
				key := fmt.Sprint("load-", worker, "-", n%keys)
				count, err := items.Binary().Increment(key, &gocb.IncrementOptions{Initial: 0, Delta: 1})
				var edits uint64
				if err == nil {
					edits, err = countIn(items, key+"-document")
				}
				if err != nil || count.Content() != n/keys || edits != n/keys+1 {
					t.Errorf("call %d of worker %d: %+v, %v", n, worker, count, err)
					return
				}
			}
			t.Logf("worker %d made %d calls", worker, 2*n)
		})
	}
	inUse := func(gateways ...*harness.Gateway) {
		t.Helper()
		for _, g := range gateways {
			before := counter(t, g, "incr_hits")
			harness.Eventually(t, "the SDK uses "+g.Name, func() error {
				if now := counter(t, g, "incr_hits"); now < before+100 && !t.Failed() {
					return fmt.Errorf("it has served %d calls", now-before)
				}
				return nil
			})
		}
	}

	a, b, last := c.gateways[0], c.gateways[1], c.gateways[2]
	inUse(a, b, last)
	start := time.Now()
	b.Rcctl(t, "", "drain", a.Name, "--timeout", "100ms") // shorter than the SDK's poll
	t.Logf("the drain took %v", time.Since(start).Round(time.Millisecond))
	inUse(b, last)
	b.Rcctl(t, "", "undrain", a.Name)
	inUse(a)
	if code := b.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}
	inUse(a, last)
}
