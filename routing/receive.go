package routing

import (
	"bytes"
	"errors"
	"strconv"
	"time"
)

// maxLength bounds a string or an array in a reply.
const maxLength = 1 << 30

var (
	errProtocol = errors.New("the reply is not RESP2")
	errUnasked  = errors.New("a reply came that nothing had asked for")
)

// parser is the reader's place in the current reply. It is kept apart from the
// reply's part, which may be taken back at any byte.
type parser struct {
	elements int // that the reply still lacks
	bulk     int // bytes of the current bulk string still to come, with its CRLF
}

// receive takes bytes from Redis, and returns how many it used. The rest is the
// beginning of a line.
func (l *link) receive(data []byte) (int, error) {
	now := l.node.router.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard, l.pokeIn = now, 2
	used := 0
	for used < len(data) {
		if l.flights.len() == 0 {
			return used, errUnasked
		}
		f := &l.flights.all()[0]
		n, whole, err := l.parser.reply(data[used:], f.part)
		used += n
		if err != nil || !whole {
			return used, err
		}
		if err := l.endReply(f, now); err != nil {
			return used, err
		}
	}
	return used, nil
}

func (l *link) endReply(f *flight, now time.Duration) error {
	p := f.part
	if p != nil {
		p.endReply()
	}
	if f.replies--; f.replies > 0 {
		return nil
	}
	if p != nil && p == l.copying {
		// Redis answers early when it rejects a request and hangs up.
		return errUnasked
	}
	l.flights.pop()
	if p != nil {
		l.node.stats.observe(now-p.queuedAt, len(p.calls))
		p.release()
	}
	return nil
}

// reply reads as much of one reply as data holds into p, or drops it if p is nil.
func (s *parser) reply(data []byte, p *part) (used int, whole bool, err error) {
	s.elements = max(s.elements, 1)
	for s.elements > 0 {
		rest := data[used:]
		if s.bulk > 0 {
			n := min(s.bulk, len(rest))
			if p != nil {
				p.fillText(rest[:n])
			}
			used += n
			if s.bulk -= n; s.bulk > 0 {
				return used, false, nil
			}
			s.elements--
			continue
		}
		if n := s.shortcut(rest, p); n > 0 {
			used += n
			continue
		}
		end := bytes.IndexByte(rest, '\n')
		if end < 0 {
			return used, false, nil
		}
		if end < 2 || rest[end-1] != '\r' {
			return used, false, errProtocol
		}
		if err := s.line(rest[0], rest[1:end-1], p); err != nil {
			return used, false, err
		}
		used += end + 1
	}
	return used, true, nil
}

// shortcut reads the commonest elements in one step: a nil, and a short string
// that has arrived whole. It returns 0 for anything else.
func (s *parser) shortcut(data []byte, p *part) (used int) {
	const null = "$-1\r\n"
	if p == nil || len(data) < len(null) || data[0] != '$' {
		return 0
	}
	if string(data[:len(null)]) == null {
		p.addValue(Value{})
		s.elements--
		return len(null)
	}
	size, at := 0, 1
	for ; at < len(null) && data[at]-'0' <= 9; at++ {
		size = 10*size + int(data[at]-'0')
	}
	start := at + len("\r\n")
	end := start + size + len("\r\n")
	if at == 1 || end > len(data) || string(data[at:start]) != "\r\n" {
		return 0
	}
	p.addText(size)
	p.fillText(data[start:end])
	s.elements--
	return end
}

func (s *parser) line(kind byte, text []byte, p *part) error {
	if kind == '+' || kind == '-' {
		s.elements--
		switch {
		case p == nil:
		case kind == '-':
			p.addError(text)
		default:
			p.addText(len(text))
			p.fillText(text)
		}
		return nil
	}
	n, ok := parseInt(text)
	var v Value
	switch {
	case !ok:
		return errProtocol
	case kind == ':':
		v = Value{Kind: Integer, Int: n}
	case (kind != '$' && kind != '*') || n < -1 || n > maxLength:
		return errProtocol
	case n == -1:
	case kind == '*':
		s.elements += int(n) - 1
		return nil
	default:
		s.bulk = int(n) + len("\r\n")
		if p != nil {
			p.addText(int(n))
		}
		return nil
	}
	s.elements--
	if p != nil {
		p.addValue(v)
	}
	return nil
}

func parseInt(text []byte) (int64, bool) {
	if len(text) == 1 {
		return int64(text[0] - '0'), text[0]-'0' <= 9
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil
}
