package overload_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// These benchmarks each run once: go test -run NONE -bench Crowd -benchtime 1x

func dialMany(b *testing.B, addr string, n int) (conns []*gatewaytest.Conn) {
	for range n {
		conns = append(conns, gatewaytest.Dial(b, addr))
	}
	return conns
}

// BenchmarkCrowdOfNamespaces spreads 100 connections over one pool and over 100,
// in turns, on one Redis.
func BenchmarkCrowdOfNamespaces(b *testing.B) {
	const conns, depth, turns = 100, 16, 6
	value, redis := strings.Repeat("v", 100), harness.StartRedis(b)
	var sides [2][]*gatewaytest.Conn
	var resident [2]int64
	for side, pools := range []int{1, conns} {
		name := func(i int) string { return fmt.Sprintf("p%d-%02d", side, i%pools) }
		args := []string{"--redis", redis.URL()}
		for i := range pools {
			args = append(args, "--listen", name(i)+"="+harness.Addr(b))
		}
		g := harness.StartGateway(b, args...)
		for i := range conns {
			c := gatewaytest.Dial(b, g.Pool(name(i)))
			for k := range depth {
				c.Set(fmt.Sprintf("%02d:%02d", i, k), value)
			}
			sides[side] = append(sides[side], c)
		}
		resident[side] = gatewaytest.Resident(b, g.PID())
	}

	var rounds [2]atomic.Int64
	for turn := range 2 * turns {
		var clients sync.WaitGroup
		end := time.Now().Add(500 * time.Millisecond)
		for i, c := range sides[turn%2] {
			var gets string
			for k := range depth {
				gets += fmt.Sprintf("get %02d:%02d\r\n", i, k)
			}
			replies := make([]byte, depth*len(gatewaytest.Hit("00:00", value)+"END\r\n"))
			clients.Go(func() {
				for time.Now().Before(end) && c.TrySend(gets) == nil {
					if _, err := io.ReadFull(c.In, replies); err != nil {
						b.Error(err)
						return
					}
					rounds[turn%2].Add(1)
				}
			})
		}
		clients.Wait()
	}
	b.ReportMetric(float64(rounds[1].Load())/float64(rounds[0].Load()), "of-one-namespace")
	b.ReportMetric(float64(resident[1]-resident[0])/(conns-1)/1024, "KiB/idle-namespace")
}

// BenchmarkCrowdOfGets has each of 10,000 connections send one get of 100 keys.
func BenchmarkCrowdOfGets(b *testing.B) {
	redis := harness.StartRedis(b)
	g := harness.StartGateway(b, "--redis", redis.URL())
	conns, get := dialMany(b, g.Addr, 10_000), "get"
	for i := range 100 {
		conns[0].Set(fmt.Sprint("key:", i), "value")
		get += fmt.Sprint(" key:", i)
	}
	var whole atomic.Int64
	var clients sync.WaitGroup
	for _, c := range conns {
		c.Send(get + "\r\n")
		clients.Go(func() {
			for values := int64(0); ; values++ {
				if line, _, _ := c.TryReply(); line == "END\r\n" && values == 100 {
					whole.Add(1)
					return
				} else if !strings.HasPrefix(line, "VALUE") {
					return
				}
			}
		})
	}
	clients.Wait()
	b.ReportMetric(float64(whole.Load()), "served-whole")
	read, _ := strconv.ParseFloat(redis.Client.InfoMap(b.Context(), "stats").Item("Stats", "keyspace_hits"), 64)
	b.ReportMetric(100*float64(whole.Load())/read, "of-reads-in-whole-gets")
}

// BenchmarkCrowdOfSlowReaders has 3,000 connections ask for stats conns, and read nothing.
func BenchmarkCrowdOfSlowReaders(b *testing.B) {
	g := harness.StartGateway(b)
	g.Rcctl(b, "", "config", "set", "max_value_size", "1MiB")
	g.Rcctl(b, "", "config", "set", "max_buffered_bytes", "16MiB")
	for _, c := range dialMany(b, g.Addr, 3000) {
		if err := c.Conn.(*net.TCPConn).SetReadBuffer(1); err != nil {
			b.Fatal(err)
		}
		c.Send("stats conns\r\n")
	}
	var most int64
	for range 20 {
		time.Sleep(500 * time.Millisecond)
		most = max(most, gatewaytest.Resident(b, g.PID()))
	}
	b.ReportMetric(float64(most>>20), "MiB") // The manual allows 347.
}

// BenchmarkCrowdOfHandshakes times a connected client beside 2,000 TLS handshakes.
func BenchmarkCrowdOfHandshakes(b *testing.B) {
	ca, addr := harness.NewCA(b), harness.Addr(b)
	certificate := ca.Issue(b, "gateway")
	g := harness.StartGateway(b, "--listen", "tls:"+addr, "--tls-cert", certificate.CertFile, "--tls-key", certificate.KeyFile)
	connected, newcomers := gatewaytest.Dial(b, g.Addr), dialMany(b, addr, 2000)

	// One hello does for all, so that the clients' own work delays nobody.
	ours, theirs := net.Pipe()
	defer ours.Close()
	go func() { _ = tls.Client(theirs, &tls.Config{ServerName: "gateway"}).Handshake() }() // It ends with the pipe.
	hello := make([]byte, 16<<10)
	n, err := ours.Read(hello)
	if err != nil {
		b.Fatal(err)
	}
	var answered atomic.Bool
	go func() {
		defer answered.Store(true)
		for _, c := range newcomers {
			_ = c.TrySend(string(hello[:n])) // or the read fails too
		}
		for _, c := range newcomers {
			if _, err := c.In.Peek(1); err != nil {
				b.Error(err)
			}
		}
	}()
	var longest time.Duration
	for !answered.Load() {
		start := time.Now()
		connected.Lacks("k")
		longest = max(longest, time.Since(start))
	}
	b.ReportMetric(float64(longest.Milliseconds()), "ms-longest-wait")
}
