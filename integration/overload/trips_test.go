package overload_test

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

const unavailable = "SERVER_ERROR backend unavailable"

func gatewayOn(t *testing.T, url string, config gateway.Config) *gatewaytest.Server {
	t.Helper()
	s, err := redis.Open(redis.Config{URLs: strings.Split(url, ",")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	config.Store = s
	return gatewaytest.Start(t, config)
}

// distant is a gateway that reaches its Redis through a relay.
type distant struct {
	*gatewaytest.Server
	relay *harness.Relay
	redis *harness.Redis
}

func startDistant(t *testing.T, config gateway.Config, redisArgs ...string) distant {
	t.Helper()
	return startBehind(t, harness.NewRelay(t), config, redisArgs...)
}

func startBehind(t *testing.T, relay *harness.Relay, config gateway.Config, redisArgs ...string) distant {
	t.Helper()
	server := harness.StartRedis(t, redisArgs...)
	d := distant{gatewayOn(t, "redis://"+relay.Forward(server.Addr), config), relay, server}
	d.Dial().Set("ready", "v")
	return d
}

// items is keys with one value.
type items struct {
	keys  []string
	value string
}

func newItems(prefix string, n, size int) items {
	it := items{value: strings.Repeat("v", size)}
	for i := range n {
		it.keys = append(it.keys, fmt.Sprint(prefix, i))
	}
	return it
}

func (it items) part(from, n int) items { return items{it.keys[from:][:n], it.value} }

func (it items) request() string { return "get " + strings.Join(it.keys, " ") + "\r\n" }

func (it items) size() int { return len(it.keys) * len(it.value) }

// store sets all in one pipeline.
func (it items) store(c *gatewaytest.Conn) {
	for keys := range slices.Chunk(it.keys, 1000) {
		var sets strings.Builder
		for _, key := range keys {
			sets.WriteString(gatewaytest.SetCommand(key, it.value))
		}
		c.Expect(sets.String(), strings.Repeat("STORED\r\n", len(keys)))
	}
}

// fetch gets all in one request.
func (it items) fetch(c *gatewaytest.Conn) {
	c.Send(it.request())
	for _, key := range it.keys {
		c.Receive(gatewaytest.Hit(key, it.value))
	}
	c.Receive("END\r\n")
}

// checkTrips fails unless work takes few enough round trips for its items.
func (d distant) checkTrips(t *testing.T, what string, most int, work func()) {
	t.Helper()
	d.relay.CountOnly("\nrc:")
	d.relay.Count()
	work()
	trips := d.relay.Count().RoundTrips
	if t.Logf("%s: %d round trips", what, trips); trips > most {
		t.Errorf("%s took %d round trips, want at most %d", what, trips, most)
	}
}

// checkExactTrips is checkTrips with none to spare, for work whose last request contains last.
func (d distant) checkExactTrips(t *testing.T, what string, trips int, last string, work func()) {
	t.Helper()
	d.checkTrips(t, what, trips, func() {
		d.relay.Hold(trips, last+"\r\n")
		work()
	})
}

func TestFewRoundTrips(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	for _, encoding := range []string{"raw", "compact"} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			// A link takes replies that come later than it has known them for a sign that it is full.
			// So the delay is there from the start, and is long beside a busy machine's.
			relay := harness.NewRelay(t)
			relay.Shape(100*time.Millisecond, 0)
			d := startBehind(t, relay, gateway.Config{TLS: &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}}})
			d.Set(func(s *gateway.Settings) { s.Encoding = store.Encoding(slices.Index(store.EncodingNames[:], encoding)) })
			addr, err := d.Listen("tls:" + harness.Addr(t))
			if err != nil {
				t.Fatal(err)
			}
			socket, err := tls.Dial("tcp", addr.String(), &tls.Config{RootCAs: ca.Pool})
			plain, secure := d.Dial(), gatewaytest.Wrap(t, socket, err)
			small, huge := newItems("small:", 10_000, 100), newItems("huge:", 1, 2*mib)
			small.store(plain)
			huge.store(plain)

			for name, c := range map[string]*gatewaytest.Conn{"plain": plain, "TLS": secure} {
				d.checkTrips(t, name+": 500 increments", 50, func() {
					c.Set("n", "0")
					for range 500 {
						c.Send("incr n 1 noreply\r\n")
					}
					c.Has("n", "500")
				})
				d.checkTrips(t, name+": 500 decrements", 50, func() {
					c.Send(gatewaytest.SetCommand("n", "999") + strings.Repeat("decr n 1 noreply\r\n", 500))
					c.Receive("STORED\r\n")
					c.Has("n", "499")
				})
				d.checkTrips(t, name+": 100 sets of 10 kB", 10, func() { newItems("page:", 100, 10_000).store(c) })
			}
			d.checkExactTrips(t, "two sets of one key", 1, "second", func() {
				plain.Expect(gatewaytest.SetCommand("n", "first")+gatewaytest.SetCommand("n", "second"), "STORED\r\nSTORED\r\n")
			})
			d.checkExactTrips(t, "100 keys on a new connection", 1, "small:99", func() { small.part(0, 100).fetch(d.Dial()) })
			d.checkExactTrips(t, "a huge value and then 100 keys", 2, "small:199", func() {
				huge.fetch(plain)
				small.part(100, 100).fetch(plain)
			})
			d.checkTrips(t, "10,000 keys", 10, func() { small.fetch(plain) })
			d.checkExactTrips(t, "100 keys of a kind never seen", 2, "x:99", func() {
				plain.Expect(newItems(strings.Repeat("x", 1+int(d.Counter("backend_batches")%40))+":", 100, 0).request(), "END\r\n")
			})
		})
	}
}
