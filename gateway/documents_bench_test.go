package gateway_test

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// An operation is 3,200 pushes.
func BenchmarkQueueOf32Writers(b *testing.B) {
	servers := twoGateways(b, 0)
	for _, s := range servers {
		s.Set(func(s *gateway.Settings) { s.BackendTimeout, s.Encoding = store.DefaultTimeout, store.Compact })
	}
	for b.Loop() {
		pushAll(b, 100, servers...)
	}
}

// repeat sends n windows of requests, each in its turn. It keeps no value, so that the client costs little.
func repeat(addr string, replies, n int, windows ...[]byte) error {
	socket, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	defer socket.Close()
	in := bufio.NewReaderSize(socket, 256<<10)
	for i := 0; i < n*replies && err == nil; i++ {
		if i%replies == 0 {
			_, _ = socket.Write(windows[i/replies%len(windows)]) // or the read fails too
		}
		var h memcache.Header
		if h, err = memcache.ReadHeader(in); h.Status != 0 {
			return fmt.Errorf("got the status %#x", h.Status)
		}
		_, _ = in.Discard(h.Size) // or the next read fails too
	}
	return err
}

// Each of 8 connections has 16 calls in flight, on keys of its own. The settings are a new
// cluster's. Every edit changes its document: "edit" a number, "push" the end of an array,
// which it grows by a tenth at most, and "shift" the length of the first value.
func BenchmarkDocumentOf10kB(b *testing.B) {
	const connections, depth, rounds = 8, 16, 500
	redis := harness.StartRedis(b)
	s := gatewaytest.Start(b, gateway.Config{Store: gatewaytest.RedisAt(b, redis.URL()), NeedLocks: func(string) {}})
	s.Set(func(s *gateway.Settings) { s.Encoding = store.Compact })
	doc := `{"n":1,"rows":[` + strings.Repeat(`{"id":12345,"name":"a row of the document","ok":true},`, 185) + `{}]}`
	for _, row := range []struct {
		name string
		call func(key string, turn int) packet.Packet
	}{
		{"get", func(key string, _ int) packet.Packet { return get(key) }},
		{"set", func(key string, _ int) packet.Packet { return set(key, doc) }},
		{"lookup", func(key string, _ int) packet.Packet { return lookup(key, look(getPath, 0, "n")) }},
		{"edit", func(key string, turn int) packet.Packet {
			return edit(key, "", change(upsert, 0, "n", fmt.Sprint(2+turn)))
		}},
		{"push", func(key string, _ int) packet.Packet { return edit(key, "", change(push, 0, "rows", "1")) }},
		{"shift", func(key string, turn int) packet.Packet {
			return edit(key, "", change(upsert, 0, "n", fmt.Sprint(10-turn)))
		}},
	} {
		b.Run(row.name, func(b *testing.B) {
			var all sync.WaitGroup
			here, there := cpuTime(b, os.Getpid()), cpuTime(b, redis.PID())
			for n := range connections {
				var reset []byte
				var windows [2][]byte
				for i := range depth {
					key := fmt.Sprint(n, "-", i)
					reset = append(reset, packet.Bytes(set(key, doc))...)
					for turn := range windows {
						windows[turn] = append(windows[turn], packet.Bytes(row.call(key, turn))...)
					}
				}
				all.Go(func() {
					for left := b.N/connections/depth + 1; left > 0; left -= rounds {
						if err := cmp.Or(repeat(s.Addr, depth, 1, reset), repeat(s.Addr, depth, min(left, rounds), windows[:]...)); err != nil {
							b.Error(err)
						}
					}
				})
			}
			all.Wait()
			b.ReportMetric(float64(cpuTime(b, os.Getpid())-here)/float64(b.N), "gateway-cpu-ns/op")
			b.ReportMetric(float64(cpuTime(b, redis.PID())-there)/float64(b.N), "redis-cpu-ns/op")
		})
	}
}

// cpuTime is what a process has spent, to a hundredth of a second.
func cpuTime(b *testing.B, pid int) (spent time.Duration) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		b.Fatal(err)
	}
	for _, field := range strings.Fields(string(stat[bytes.LastIndexByte(stat, ')'):]))[12:14] {
		ticks, _ := strconv.Atoi(field)
		spent += time.Duration(ticks) * 10 * time.Millisecond
	}
	return spent
}
