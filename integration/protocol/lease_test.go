package protocol

import (
	"fmt"
	"maps"
	"strings"
	"sync"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/store"
)

func TestExactlyOneClientWinsALease(t *testing.T) {
	const clients, races = 100, 10
	onBothStores(t, func(t *testing.T, open func() store.Store) {
		gateways := []string{startGateway(t, open()), startGateway(t, open())}
		flush(t, gateways[0])
		conns := make([]*gatewaytest.Conn, clients)
		for i := range conns {
			conns[i] = gatewaytest.Dial(t, gateways[i%len(gateways)])
		}
		for _, c := range []struct {
			name          string
			setup         []string
			flags         string
			winner, loser string
		}{
			{"missing", nil, "N500", "VA 0 W\r\n\r\n", "VA 0 Z\r\n\r\n"},
			{"stale", []string{"ms KEY 3\r\nold\r\n", "md KEY I\r\n"}, "", "VA 3 X W\r\nold\r\n", "VA 3 Z X\r\nold\r\n"},
			{"expiring", []string{"ms KEY 3 T500\r\nold\r\n"}, "R900", "VA 3 W\r\nold\r\n", "VA 3 Z\r\nold\r\n"},
		} {
			t.Run(c.name, func(t *testing.T) {
				for i := range races {
					key := fmt.Sprint(c.name, i)
					for _, request := range c.setup {
						conns[i].Expect(strings.Replace(request, "KEY", key, 1), "HD\r\n")
					}
					got := race(conns, "mg "+key+" v "+c.flags+"\r\n")
					if want := map[string]int{c.winner: 1, c.loser: clients - 1}; !maps.Equal(got, want) {
						t.Fatalf("%s: got %#v, want %#v", key, got, want)
					}
				}
			})
		}
	})
}

// race sends request on all connections at once, and counts each reply.
func race(conns []*gatewaytest.Conn, request string) map[string]int {
	start, replies := make(chan struct{}), make([]string, len(conns))
	var wg sync.WaitGroup
	for i, c := range conns {
		wg.Go(func() {
			<-start
			// A failed write shows as a failed read.
			_ = c.TrySend(request)
			line, block, err := c.TryReply()
			if replies[i] = line + block; err != nil {
				replies[i] = err.Error()
			}
		})
	}
	close(start)
	wg.Wait()
	counts := map[string]int{}
	for _, reply := range replies {
		counts[reply]++
	}
	return counts
}
