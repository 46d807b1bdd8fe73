package harness

import (
	"bytes"
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// A relay reads up to relayChunk at a time, or a quarter of that if its
	// bandwidth is limited. It holds up to relayChunks for each way of a connection.
	relayChunk  = 64 << 10
	relayChunks = 1024
	// relayBurst is how far a reader may run ahead of the bandwidth, which makes
	// up for coarse timers.
	relayBurst = 5 * time.Millisecond
)

// Relay is a network between clients and any number of servers. All of its
// connections share its delay, its bandwidth and its counts.
type Relay struct {
	t       T
	ctx     context.Context
	running sync.WaitGroup

	mu        sync.Mutex
	delay     time.Duration
	bandwidth int
	free      [2]time.Time // when each way has carried all that it was given
	traffic   Traffic
	counts    int // how often Count has been called
	cuts      int
	cut       bool
	marker    []byte
	hold      *hold
}

// hold keeps back the replies of one round trip, until a certain request has come.
type hold struct {
	trip    int
	request []byte
	ended   chan struct{}
}

// Traffic is what has crossed a Relay.
type Traffic struct {
	// RoundTrips is the length of the longest chain of requests of which each was
	// sent after the reply to the one before, on whichever connection.
	RoundTrips int
	// Sent and Received are the bytes to and from the servers.
	Sent, Received int
}

// The ways through a relay.
const (
	toServer = iota
	toClient
)

// NewRelay returns a relay without delay or limit.
func NewRelay(t T) *Relay {
	ctx, cancel := context.WithCancel(context.Background())
	r := &Relay{t: t, ctx: ctx}
	t.Cleanup(func() {
		cancel()
		r.running.Wait()
	})
	return r
}

// Shape sets the delay and the bytes a second of each way. 0 is no limit.
func (r *Relay) Shape(delay time.Duration, bandwidth int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.delay, r.bandwidth = delay, bandwidth
}

// Count returns the traffic since the last Count.
func (r *Relay) Count() Traffic {
	r.mu.Lock()
	defer r.mu.Unlock()
	traffic := r.traffic
	r.traffic = Traffic{}
	r.counts++
	return traffic
}

// CountOnly leaves the requests that lack marker out of Traffic.RoundTrips.
func (r *Relay) CountOnly(marker string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.marker = []byte(marker)
}

// Hold lets no reply of the trip'th round trip since Count through, until a request that
// contains last has arrived. Otherwise a sender that is descheduled between two writes
// seems to have waited for a reply. One that does wait runs into its timeout.
func (r *Relay) Hold(trip int, last string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hold = &hold{trip, []byte(last), make(chan struct{})}
}

// Cut makes the relay swallow the bytes of every connection, for good, and close
// none: what a firewall that has forgotten them does. Only connections that are
// made after Mend work again.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cuts, r.cut = r.cuts+1, true
}

// Mend ends a Cut.
func (r *Relay) Mend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cuts, r.cut = r.cuts+1, false
}

// Forward returns an address that leads to server through the relay.
func (r *Relay) Forward(server string) string {
	r.t.Helper()
	listener, err := net.Listen("tcp", Addr(r.t))
	must(r.t, "starting a relay", err)
	context.AfterFunc(r.ctx, func() { _ = listener.Close() })
	r.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.running.Go(func() { r.serve(client, server) })
		}
	})
	return listener.Addr().String()
}

// Front has every master of c announce an address that leads through the relay,
// and returns the value for --redis.
func (r *Relay) Front(c *Cluster) string {
	r.t.Helper()
	ctx, ports := context.Background(), make([]string, len(c.Masters))
	for i, node := range c.Masters {
		ports[i] = Port(r.Forward(node.Addr))
		must(r.t, "announcing a relay", node.Client.ConfigSet(ctx, "cluster-announce-port", ports[i]).Err())
	}
	for _, node := range c.Masters {
		for _, port := range ports {
			Eventually(r.t, "the cluster to know the relay", func() error {
				return contains(node.Client.ClusterNodes(ctx), ":"+port+"@")
			})
		}
	}
	return "redis://127.0.0.1:" + ports[0]
}

// passage is one connection through a relay. Its fields are under Relay.mu.
type passage struct {
	cuts int // the relay's when it was made, or -1 if the relay was cut
	// The last request that reached the server was the trip'th of a chain, in the
	// time of the given Count.
	trip, counts int
	tail         []byte // of the requests, in case a chunk ends within the one that a hold awaits
}

// chunk is some bytes on their way.
type chunk struct {
	data         []byte
	due          time.Time
	trip, counts int
}

func (r *Relay) serve(client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	defer context.AfterFunc(r.ctx, func() { _, _ = client.Close(), server.Close() })()

	r.mu.Lock()
	p := &passage{cuts: r.cuts}
	if r.cut {
		p.cuts = -1
	}
	r.mu.Unlock()
	var ways sync.WaitGroup
	for way, ends := range [...][2]net.Conn{toServer: {client, server}, toClient: {server, client}} {
		chunks := make(chan chunk, relayChunks)
		ways.Go(func() { r.read(p, way, ends[0], chunks) })
		ways.Go(func() { r.write(p, way, ends[1], chunks) })
	}
	ways.Wait()
}

// read takes bytes no faster than the bandwidth, so that the rest stays with
// the sender, as on a real network.
func (r *Relay) read(p *passage, way int, from net.Conn, chunks chan<- chunk) {
	defer close(chunks)
	buffer := make([]byte, relayChunk)
	for size := relayChunk / 4; ; {
		n, err := from.Read(buffer[:size])
		if err != nil {
			return
		}
		now := time.Now()
		r.mu.Lock()
		c := chunk{data: append([]byte(nil), buffer[:n]...), trip: p.trip, counts: p.counts}
		if way == toServer {
			c.trip, c.counts = r.traffic.RoundTrips+1, r.counts
		}
		carried := now
		if size = relayChunk; r.bandwidth > 0 {
			if size /= 4; r.free[way].After(now) {
				carried = r.free[way]
			}
			carried = carried.Add(time.Duration(n) * time.Second / time.Duration(r.bandwidth))
			r.free[way] = carried
		}
		c.due = carried.Add(r.delay)
		r.mu.Unlock()
		chunks <- c
		time.Sleep(carried.Sub(now) - relayBurst)
	}
}

func (r *Relay) write(p *passage, way int, to net.Conn, chunks <-chan chunk) {
	sleep, release := newAlarm()
	defer release()
	for c := range chunks {
		if r.ctx.Err() == nil {
			sleep(time.Until(c.due))
		}
		if way == toClient {
			r.awaitHold(c)
		}
		if r.arrive(p, way, c) {
			if _, err := to.Write(c.data); err != nil {
				_ = to.Close()
			}
		}
	}
	if r.arrive(p, way, chunk{counts: -1}) {
		_ = to.Close()
	}
}

func (r *Relay) awaitHold(reply chunk) {
	r.mu.Lock()
	h, counts := r.hold, r.counts
	r.mu.Unlock()
	if h != nil && reply.counts == counts && reply.trip >= h.trip {
		select {
		case <-h.ended:
		case <-r.ctx.Done():
		}
	}
}

// arrive counts c, and reports whether its passage still works.
func (r *Relay) arrive(p *passage, way int, c chunk) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case p.cuts != r.cuts:
		return false
	case way == toServer:
		r.traffic.Sent += len(c.data)
		if bytes.Contains(c.data, r.marker) {
			p.trip, p.counts = c.trip, c.counts
		}
		if h := r.hold; h != nil {
			seen := slices.Concat(p.tail, c.data)
			if p.tail = seen[max(len(seen)-len(h.request), 0):]; bytes.Contains(seen, h.request) {
				r.hold = nil
				close(h.ended)
			}
		}
	default:
		r.traffic.Received += len(c.data)
		if c.counts == r.counts {
			r.traffic.RoundTrips = max(r.traffic.RoundTrips, c.trip)
		}
	}
	return true
}
