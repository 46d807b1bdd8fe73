package redis_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestReadsInTheGatewaysZone(t *testing.T) {
	t.Parallel()
	master, relay, metrics := harness.StartRedis(t, "--repl-diskless-sync-delay", "0"), harness.NewRelay(t), harness.Addr(t)
	replica := harness.StartRedis(t, "--bind", "127.0.0.1", "127.0.0.2", "--replica-announce-ip", "127.0.0.2",
		"--replicaof", "127.0.0.1", harness.Port(relay.Forward(master.Addr)))
	g := harness.StartGateway(t, "--redis", master.URL(), "--http", metrics, "--zone", "b", "--zone-networks", "a=127.0.0.1/32,b=127.0.0.2/32")
	client := connect(t, g)
	readsIn := func(zone string) int {
		response, err := http.Get("http://" + metrics + "/metrics")
		must.Succeed(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		must.Succeed(t, err)
		match := regexp.MustCompile(`zone_reads_total\{.*zone="` + zone + `".*\} (\d+)`).FindSubmatch(text)
		if match == nil {
			return 0
		}
		n, err := strconv.Atoi(string(match[1]))
		must.Succeed(t, err)
		return n
	}
	socket, err := net.Dial("tcp", g.Addr)
	c := gatewaytest.Wrap(t, socket, err)
	awaitZone := func(zone, key, value string) {
		t.Helper()
		harness.Eventually(t, "a get to reach the zone "+zone, func() error {
			before := readsIn(zone)
			if c.Has(key, value); readsIn(zone) == before {
				return errors.New("it went elsewhere")
			}
			return nil
		})
	}

	c.Set("page", "text")
	awaitZone("a", "page", "text")
	must.Be(t, "the replica's reads by default", readsIn("b"), 0)
	g.Rcctl(t, "", "config", "set", "--namespace", "default", "read_from", "zone")
	awaitZone("b", "page", "text")
	must.Be(t, "a read at the replica", regexp.MustCompile(`cmdstat_(get|hmget):`).MatchString(cli(t, replica, "INFO", "commandstats")), true)

	relay.Shape(100*time.Millisecond, 0)
	for i := range 20 {
		value := strconv.Itoa(i)
		c.Expect(gatewaytest.SetCommand("page", value)+"get page\r\n", "STORED\r\n"+gatewaytest.Hit("page", value)+"END\r\n")
		c.Send(fmt.Sprintf("set quiet 0 0 %d noreply\r\n%s\r\n", len(value), value))
		c.Has("quiet", value)
	}

	// This gateway knows nothing of the other's writes, so only the master can give it the right CAS.
	other := connect(t, harness.StartGateway(t, "--redis", master.URL()))
	awaitZone("b", "page", "19")
	for i := range 10 {
		must.Succeed(t, other.Set(&memcache.Item{Key: "turn" + strconv.Itoa(i), Value: []byte("theirs")}))
		must.Succeed(t, client.CompareAndSwap(fetch(t, client, "turn"+strconv.Itoa(i))))
	}
	c.Set("count", "")
	var loops sync.WaitGroup
	for _, m := range []*memcache.Client{client, other} {
		loops.Go(func() {
			for swaps := 0; swaps < 20; {
				item, err := m.Get("count")
				if err == nil {
					item.Value = append(item.Value, 'x')
					err = m.CompareAndSwap(item)
				}
				if err == nil {
					swaps++
				} else if !errors.Is(err, memcache.ErrCASConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	loops.Wait()
	must.Be(t, "the count", string(fetch(t, client, "count").Value), strings.Repeat("x", 40))

	awaitZone("b", "page", "19")
	replica.Kill()
	awaitZone("a", "page", "19")
}
