package pool

import (
	"context"
	"io"
	"runtime"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/memcache"
)

// maxKeptOutput bounds the buffer that a link's writer keeps.
const maxKeptOutput = 1 << 20

// serve carries parts over conn until it fails. Of those then in flight, the reads
// wait for the next connection.
func (l *link) serve(ctx context.Context, conn *memcache.Conn, greeting time.Duration) error {
	defer context.AfterFunc(ctx, conn.Reset)()
	plain := conn.Listen(&l.heard)
	l.mu.Lock()
	if l.down != nil {
		l.server.pool.log.Info("a memcached answers again", "server", l.server.Addr)
	}
	l.conn, l.down, l.quietSince, l.answeredAt, l.greeting = conn, nil, now(), now(), greeting
	l.sent.Reads++ // the greeting's
	l.mu.Unlock()
	l.breaker.Succeed()

	read := make(chan error, 1)
	go func() {
		err := l.readAll(conn)
		conn.Reset()
		read <- err
	}()
	l.writeAll(conn, outbox{plain: plain})
	conn.Reset()
	cause := <-read

	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.flights[l.head:] {
		if p.settled || p.trip == nil || !p.repeatable() {
			l.settle(p, 0, cause)
		} else {
			p.sent, p.resent = false, true
			l.waiting.Push(&p.ticket, p.group, p.cost)
		}
	}
	clear(l.flights)
	l.conn, l.flights, l.head, l.throttle = nil, l.flights[:0], 0, flow.Throttle{}
	return cause
}

func (l *link) writeAll(conn *memcache.Conn, out outbox) {
	for {
		if l.fill(&out); len(out.ends) > 0 {
			if out.writeTo(conn) != nil {
				return
			}
			continue
		}
		select {
		case <-l.kick:
			runtime.Gosched() // The callers that are ready to run share the next write.
		case <-conn.Done():
			return
		}
	}
}

// fill encodes the parts that the throttle has space for. From here on they count
// as sent.
func (l *link) fill(out *outbox) {
	l.mu.Lock()
	defer l.mu.Unlock()
	at, can := now(), l.server.abilities()
	for t := l.waiting.Front(); t != nil && !l.probing && l.throttle.Fits(t.Value.cost) && !l.conn.Closed(); t = l.waiting.Front() {
		p := t.Value
		switch {
		case p.uses&^can != 0:
			l.settle(p, 0, errChanged)
			continue
		case p.writes && at-l.answeredAt > idleAfter:
			p, l.probing = &part{requests: []request{probe(l.dialect)}, cost: flow.CallCost}, true
		default:
			l.waiting.Serve(t, p.cost)
			l.waiting.Remove(t)
		}
		p.sent, p.flight, l.flights = true, l.throttle.Send(p.cost, at), append(l.flights, p)
		var n int
		for requests := p.requests; len(requests) > 0; requests = requests[n:] {
			out.bytes, n = l.encode(out.bytes, requests, can)
			out.ends = append(out.ends, len(out.bytes))
			l.sent.count(&requests[0].op, n)
		}
	}
}

// outbox is requests that are about to be written.
type outbox struct {
	bytes   []byte
	ends    []int     // of each request
	plain   io.Writer // nil under TLS, which takes records
	records *memcache.Writer
}

func (o *outbox) writeTo(conn *memcache.Conn) (err error) {
	if o.plain != nil {
		_, err = o.plain.Write(o.bytes)
	} else {
		err = o.writeRecords(conn)
	}
	if o.bytes, o.ends = o.bytes[:0], o.ends[:0]; cap(o.bytes) > maxKeptOutput {
		o.bytes = nil
	}
	return err
}

func (o *outbox) writeRecords(conn *memcache.Conn) error {
	if o.records == nil {
		o.records = new(conn.NewWriter())
	}
	start := 0
	for _, end := range o.ends {
		if _, err := o.records.Put(o.bytes[start:end]); err != nil {
			return err
		}
		start = end
	}
	return o.records.Flush()
}

func (l *link) readAll(conn *memcache.Conn) error {
	for {
		if _, err := conn.Replies.Peek(1); err != nil {
			return err
		}
		p := l.front()
		if p == nil {
			extra, _ := conn.Replies.Peek(conn.Replies.Buffered())
			return unexpected(extra)
		}
		answered := 0
		var err error
		for answered < len(p.requests) && err == nil {
			var n int
			if n, err = l.decode(conn.Replies, p, p.requests[answered:]); err == nil {
				answered += n
			}
		}
		if l.land(p, answered, err); err != nil {
			return err
		}
	}
}

func (l *link) front() *part {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.head == len(l.flights) {
		return nil
	}
	return l.flights[l.head]
}

// land ends the flight of p, which is at the front.
func (l *link) land(p *part, answered int, cause error) {
	l.breaker.Succeed()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flights[l.head] = nil
	if l.head++; 2*l.head >= len(l.flights) {
		n := copy(l.flights, l.flights[l.head:])
		clear(l.flights[n:])
		l.flights, l.head = l.flights[:n], 0
	}
	at, inDemand := now(), l.waiting.Len() > 0
	if l.throttle.Land(p.flight, at, inDemand); inDemand {
		l.wake()
	}
	if l.answeredAt = at; !p.settled && p.trip != nil {
		p.trip.progress.Store(int64(at))
	}
	l.settle(p, answered, cause)
}
