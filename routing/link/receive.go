package link

import (
	"bytes"
	"errors"
	"strconv"
	"time"
)

// maxLength bounds a string or an array in a reply.
const maxLength = 1 << 30

// ErrProtocol means that Redis has sent something that cannot be understood.
var ErrProtocol = errors.New("the reply is not RESP")

var errUnasked = errors.New("a reply came that nothing had asked for")

// parser is the reader's place in the current reply. It is kept apart from the
// reply's part, which may be taken back at any byte.
type parser struct {
	elements int  // that the reply still lacks
	bulk     int  // bytes of the current bulk string still to come, with its CRLF
	results  int  // elements of the outermost array that are not yet whole
	failed   bool // the reply has an error in it
}

// receive takes bytes from Redis, and returns how many it used. The rest is the
// beginning of a line.
func (l *Link) receive(data []byte) (used int, err error) {
	now := Now()
	l.mu.Lock()
	l.hear(now)
	l.pokeIn = 2
	for n := 1; n > 0 && err == nil && used < len(data); used += n {
		switch {
		case l.parser.elements == 0 && data[used] == '>':
			n, err = l.receivePush(data[used:])
		case l.unanswered.len() == 0:
			n, err = 0, errUnasked
		default:
			var whole bool
			if n, whole, err = l.parser.replies(data[used:], &l.unanswered.all()[0]); whole {
				err = l.land(now)
			}
		}
	}
	l.rouse()
	l.mu.Unlock()
	return used, err
}

// land ends the oldest flight, whose last reply has come. It also ends the barriers behind
// it that were not sent: see Part.MayRide.
func (l *Link) land(now time.Duration) error {
	for {
		if l.copying != nil && l.unanswered.len() == 1 {
			// Redis answers early when it rejects a request and hangs up.
			return errUnasked
		}
		f := l.unanswered.pop()
		l.throttle.Land(f.Flight, now, l.waiting.Len() > 0)
		if !f.rides {
			l.witness(f.owner)
		}
		if p := f.owner; p != nil {
			if l.used = now; f.rides {
				p.Exchanges[0].Replies = 1 // It gets an empty one, however many commands it has.
				if l.parser.failed {
					p.addError([]byte(ErrRideFailed))
				}
				p.endReply()
			}
			if p.inFlight--; p.inFlight == 0 && !p.ticket.Waiting() {
				l.server.Latency.observe(now-p.queuedAt, p.Calls)
				p.release()
			} else if c := p.caller; !p.flawed && c.Pipelined {
				p.Deadline = c.DeadlineFrom(now) // It is the next exchanges' turn.
			}
		}
		if l.unanswered.len() == 0 || !l.unanswered.all()[0].rides {
			return nil
		}
	}
}

// replies reads as much of the replies of f as data holds, and reports whether that
// was all of them. Without an owner they are dropped.
func (s *parser) replies(data []byte, f *flight) (used int, whole bool, err error) {
	p := f.owner
	for used < len(data) {
		rest := data[used:]
		if s.elements == 0 {
			if rest[0] == '>' && used > 0 {
				break
			}
			s.elements, s.results, s.failed = 1, 0, false
		}
		var n int
		if s.bulk > 0 {
			n = s.fill(rest, p)
		} else if n = s.shortcut(rest, p); n == 0 {
			if n, err = s.line(rest, p); n == 0 {
				return used, false, err
			}
		}
		used += n
		if s.results = min(s.results, s.elements); s.elements > 0 {
			continue
		}
		if p != nil {
			p.endReply()
		}
		if f.replies--; f.replies == 0 {
			return used, true, nil
		}
	}
	return used, false, nil
}

// fill takes the next bytes of a bulk string.
func (s *parser) fill(data []byte, p *Part) int {
	n := min(s.bulk, len(data))
	if p != nil {
		p.unfilled = p.unfilled[copy(p.unfilled, data[:n]):]
	}
	if s.bulk -= n; s.bulk == 0 {
		s.elements--
	}
	return n
}

// shortcut reads the commonest elements in one step: OK, a nil, and a short string
// that has arrived whole. It returns 0 for anything else.
func (s *parser) shortcut(data []byte, p *Part) (used int) {
	const ok, null = "+OK\r\n", "$-1\r\n"
	switch {
	case p == nil || len(data) < len(null):
		return 0
	case string(data[:len(ok)]) == ok:
		p.add(Text, int64(len(okText)), okText)
		used = len(ok)
	case data[0] != '$':
		return 0
	case string(data[:len(null)]) == null:
		p.add(Nil, 0, nil)
		used = len(null)
	default:
		size, at := 0, 1
		for ; at < len(null) && data[at]-'0' <= 9; at++ {
			size = 10*size + int(data[at]-'0')
		}
		start := at + len("\r\n")
		if used = start + size + len("\r\n"); at == 1 || used > len(data) || string(data[at:start]) != "\r\n" {
			return 0
		}
		copy(p.addText(size, s.results), data[start:])
	}
	s.elements--
	return used
}

// line reads the line that data begins with, or returns 0 if that is not whole.
func (s *parser) line(data []byte, p *Part) (used int, err error) {
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		return 0, nil
	}
	if end < 2 || data[end-1] != '\r' {
		return 0, ErrProtocol
	}
	switch kind, text := data[0], data[1:end-1]; kind {
	case '-':
		if s.failed = true; p != nil {
			p.addError(text)
		}
	case '+':
		if p != nil {
			copy(p.addText(len(text), s.results), text)
		}
	case '_': // RESP3's nil
		if p != nil {
			p.add(Nil, 0, nil)
		}
	default:
		if !s.number(kind, text, p) {
			return 0, ErrProtocol
		}
	}
	s.elements--
	return end + 1, nil
}

// number reads a line that holds an integer or a length, and reports whether it could.
func (s *parser) number(kind byte, text []byte, p *Part) bool {
	n, ok := parseInt(text)
	if kind == '%' && 0 <= n && n <= maxLength { // RESP3's map, which HELLO answers with
		kind, n = '*', 2*n
	}
	var v Value
	switch {
	case !ok:
		return false
	case kind == ':':
		v = Value{Kind: Integer, Int: n}
	case (kind != '$' && kind != '*') || n < -1 || n > maxLength:
		return false
	case n == -1:
	case kind == '*':
		if s.elements += int(n); s.results == 0 {
			s.results = int(n)
		}
		if p != nil {
			p.addArray(n)
		}
		return true
	default:
		s.bulk = int(n) + len("\r\n")
		if s.elements++; p != nil { // It ends with its bytes, and not with this line.
			p.unfilled = p.addText(int(n), s.results)
		}
		return true
	}
	if p != nil {
		p.add(v.Kind, v.Int, nil)
	}
	return true
}

func parseInt(text []byte) (int64, bool) {
	if len(text) == 1 {
		return int64(text[0] - '0'), text[0]-'0' <= 9
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil
}
