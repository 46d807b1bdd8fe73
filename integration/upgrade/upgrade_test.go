package upgrade

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// connect logs in, once the node knows the user.
func connect(t *testing.T, n *harness.Gateway, user, password string) *client.Client {
	t.Helper()
	c, err := client.New(client.Config{Addrs: []string{n.Addr}, User: user, Password: password, Timeout: harness.Patience})
	must.Succeed(t, err)
	t.Cleanup(func() { c.Close() })
	harness.Eventually(t, user+"'s login on "+n.Name, func() error {
		if _, err := c.Get(t.Context(), "absent"); !errors.Is(err, client.ErrNotFound) {
			return fmt.Errorf("got %w, want a miss", err)
		}
		return nil
	})
	return c
}

// storeSamples stores items of each kind under a prefix, and returns them as read back.
func storeSamples(t *testing.T, c *client.Client, prefix string) (items []client.Item) {
	t.Helper()
	for _, item := range []client.Item{
		{Key: "plain", Value: []byte("hello")},
		{Key: "empty"},
		{Key: "number", Value: []byte("41")},
		{Key: "odd {key}\xff", Value: []byte("\x00\xff\r\nEND\r\n"), Flags: 1<<32 - 1, TTL: time.Hour},
		{Key: "large", Value: bytes.Repeat([]byte("0123456789"), 30_000), Flags: 7},
	} {
		item.Key = prefix + item.Key
		must.Succeed(t, c.Set(t.Context(), item))
		stored, err := c.Get(t.Context(), item.Key)
		must.Succeed(t, err)
		item.CAS = stored.CAS
		items = append(items, item)
	}
	return items
}

func wantItems(t *testing.T, c *client.Client, items []client.Item) {
	t.Helper()
	for _, want := range items {
		got, err := c.Get(t.Context(), want.Key)
		must.Succeed(t, err)
		if !bytes.Equal(got.Value, want.Value) || got.Flags != want.Flags || got.CAS != want.CAS || got.TTL > want.TTL || got.TTL < want.TTL/2 {
			t.Errorf("%q: got %.40q, flags %d, CAS %d, TTL %v; want %.40q, %d, %d, %v",
				want.Key, got.Value, got.Flags, got.CAS, got.TTL, want.Value, want.Flags, want.CAS, want.TTL)
		}
	}
}

// fill stores users, settings and items, with values in both encodings.
func fill(t *testing.T, o operator) (items []client.Item) {
	t.Helper()
	o.feed("first", "user add shop --namespace shop --allow-flush --password-stdin")
	o.feed("second", "user passwd shop --overlap 1h --password-stdin")
	o.feed("reading", "user add reports --namespace shop --read-only --password-stdin")
	for revision, encoding := range []string{"hex", "raw"} {
		o.do("config set auth_required=true backend_timeout=1m max_value_size=1MiB --comment released value_encoding=" + encoding)
		o.await("nodes -o json", fmt.Sprintf(`"config_revision":%d`, revision+1))
		items = append(items, storeSamples(t, connect(t, o.node, "shop", "second"), encoding+":")...)
	}
	return items
}

// wantFilled checks what fill stored, through o's node.
func wantFilled(t *testing.T, o operator, items []client.Item) {
	t.Helper()
	o.await("config history", "max_value_size: 20MiB -> 1MiB", "value_encoding: hex -> raw", "released")
	wantItems(t, connect(t, o.node, "shop", "first"), items)
	wantItems(t, connect(t, o.node, "shop", "second"), items)
	if err := connect(t, o.node, "reports", "reading").Delete(t.Context(), items[0].Key); !errors.Is(err, client.ErrRefused) {
		t.Errorf("a read-only user's delete: %v", err)
	}
	if _, err := o.try("", "get k"); !strings.Contains(fmt.Sprint(err), "wants a login") {
		t.Errorf("a get without a login: %v", err)
	}
}

// restart stops a node, and starts another program on its data folder.
func restart(t *testing.T, n *harness.Gateway, program string) {
	t.Helper()
	if code := n.Stop(); code != 0 {
		t.Fatalf("%s ended with exit code %d", n.Name, code)
	}
	n.Use(program)
	n.Start()
}

func TestRollingUpgrade(t *testing.T) {
	t.Parallel()
	cluster := newCluster(harness.StartCluster(t, 3).URL())
	old := harness.StartReleasedGateway(t, cluster...)
	items := fill(t, operator{t, releasedRcctl, old})

	t.Log("today's node joins, and each rcctl works through the other's node")
	current := harness.StartGateway(t, cluster...)
	crossed := []operator{{t, releasedRcctl, current}, {t, todaysRcctl, old}}
	for i, o := range crossed {
		other, user := crossed[1-i], fmt.Sprint("user", i)
		wantFilled(t, o, items)
		o.await("status", "2 serving")
		o.await("stats -o json", `"unanswered":[]`)

		o.do(fmt.Sprint("config set max_connections ", 100+i))
		other.await("stats -o json --node "+other.node.Name, fmt.Sprint(`"max_connections":`, 100+i))
		o.feed("secret", "user add --namespace shop --password-stdin "+user)
		here, there := connect(t, o.node, user, "secret"), connect(t, other.node, user, "secret")
		written := storeSamples(t, here, user+":")
		wantItems(t, there, written)
		must.Succeed(t, there.CompareAndSwap(t.Context(), written[0]))
		if err := here.CompareAndSwap(t.Context(), written[0]); !errors.Is(err, client.ErrConflict) {
			t.Errorf("a second cas with one token: %v", err)
		}
		if n, err := there.Increment(t.Context(), user+":number", 1); n != 42 {
			t.Errorf("incr: got %d, %v", n, err)
		}
		items = slices.Concat(items, written[3:])

		o.do("drain " + other.node.Name)
		other.await("status", "1 drained")
		o.do("undrain " + other.node.Name)
	}

	t.Log("the released node is upgraded, and the other goes back to the release")
	restart(t, old, todaysGateway)
	wantFilled(t, operator{t, todaysRcctl, old}, items)
	restart(t, current, releasedGateway)
	wantFilled(t, operator{t, releasedRcctl, current}, items)
}

// A node without --etcd keeps its users and settings in its data folder alone.
func TestUpgradeWithEmbeddedEtcd(t *testing.T) {
	t.Parallel()
	n := harness.StartReleasedGateway(t, "--redis", harness.StartRedis(t).URL(), "--drain-timeout", "100ms")
	items := fill(t, operator{t, releasedRcctl, n})
	restart(t, n, todaysGateway)
	wantFilled(t, operator{t, todaysRcctl, n}, items)
	operator{t, todaysRcctl, n}.do("config set idle_timeout 1h")
	restart(t, n, releasedGateway)
	wantFilled(t, operator{t, releasedRcctl, n}, items)
}

// A node that is upgraded while etcd is away has only its saved snapshot.
func TestUpgradeWithoutEtcd(t *testing.T) {
	t.Parallel()
	n := harness.StartReleasedGateway(t, newCluster(harness.StartRedis(t).URL())...)
	items := fill(t, operator{t, releasedRcctl, n})
	n.Args[slices.Index(n.Args, "--etcd")+1] = harness.Addr(t)
	restart(t, n, todaysGateway)
	wantItems(t, connect(t, n, "reports", "reading"), items)
	operator{t, todaysRcctl, n}.await("config get max_value_size", "1MiB")
}

// What the first release stored opens whole, with no release in between.
func TestUpgradeFromTheFirstRelease(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t).URL()
	for _, args := range [][]string{newCluster(redis), {"--redis", redis + "/1", "--drain-timeout", "100ms"}} {
		n := harness.NewGateway(t, args...)
		n.Use(harness.ReleasedBinary(t, "gateway", harness.FirstRelease))
		n.Start()
		items := fill(t, operator{t, harness.ReleasedBinary(t, "rcctl", harness.FirstRelease), n})
		restart(t, n, todaysGateway)
		wantFilled(t, operator{t, todaysRcctl, n}, items)
	}
}
