package pool

import (
	"context"
	"io"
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
	l.writeAll(conn, plain)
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
	l.conn, l.flights, l.head, l.throttle, l.out = nil, l.flights[:0], 0, flow.Throttle{}, outbox{}
	return cause
}

// writeAll writes to plain, or in records if that is nil, as under TLS.
func (l *link) writeAll(conn *memcache.Conn, plain io.Writer) {
	write := func(out outbox) error {
		_, err := plain.Write(out.bytes)
		return err
	}
	if plain == nil {
		records := conn.NewWriter()
		write = func(out outbox) error { return out.writeRecords(records) }
	}
	for out := (outbox{}); ; {
		if out = l.take(out); len(out.ends) > 0 && write(out) != nil {
			return
		}
		select {
		case <-l.kick:
			l.server.pool.callers.Gather()
		case <-conn.Done():
			return
		}
	}
}

// take sends the waiting parts that the throttle has space for, and exchanges the
// outbox for one that has been written.
func (l *link) take(written outbox) outbox {
	l.mu.Lock()
	defer l.mu.Unlock()
	for t := l.waiting.Front(); t != nil && l.maySend(t.Value); t = l.waiting.Front() {
		switch p, at := t.Value, now(); {
		case p.uses&^l.server.abilities() != 0:
			l.settle(p, 0, errChanged)
		case l.doubts(p, at):
			l.send(&part{requests: []request{probe(l.dialect)}, cost: flow.CallCost}, at)
			l.probing = true
		default:
			l.waiting.Serve(t, p.cost)
			l.waiting.Remove(t)
			l.send(p, at)
		}
	}
	out := l.out
	if l.out = (outbox{written.bytes[:0], written.ends[:0]}); cap(written.bytes) > maxKeptOutput {
		l.out.bytes = nil
	}
	return out
}

func (l *link) maySend(p *part) bool {
	return l.conn != nil && !l.probing && l.throttle.Fits(p.cost) && !l.conn.Closed()
}

func (l *link) doubts(p *part, at time.Duration) bool { return p.writes && at-l.answeredAt > idleAfter }

// send encodes p, which from here on counts as sent.
func (l *link) send(p *part, at time.Duration) {
	p.sent, p.flight, l.flights = true, l.throttle.Send(p.cost, at), append(l.flights, p)
	var n int
	for requests := p.requests; len(requests) > 0; requests = requests[n:] {
		l.out.bytes, n = l.encode(l.out.bytes, requests, l.server.abilities())
		l.out.ends = append(l.out.ends, len(l.out.bytes))
		l.sent.count(&requests[0].op, n)
	}
}

// outbox is requests that are about to be written.
type outbox struct {
	bytes []byte
	ends  []int // of each request
}

func (o outbox) writeRecords(records memcache.Writer) error {
	start := 0
	for _, end := range o.ends {
		if _, err := records.Put(o.bytes[start:end]); err != nil {
			return err
		}
		start = end
	}
	return records.Flush()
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
		signal(l.kick)
	}
	if l.answeredAt = at; !p.settled && p.trip != nil {
		p.trip.progress.Store(int64(at))
	}
	l.settle(p, answered, cause)
}
