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
	errProtocol = errors.New("the reply is not RESP")
	errUnasked  = errors.New("a reply came that nothing had asked for")
)

var nilLength = []byte("-1")

// parser is the reader's place in the current reply. It is kept apart from the
// reply's sub-batch, which may be taken back at any byte.
type parser struct {
	elements int  // that the reply still lacks
	bulk     int  // bytes of the current bulk string still to come, with its CRLF
	begun    bool // the reply is an array, whose head has come
	results  int  // elements of that array that are not yet whole, if it answers a run
	failed   bool // the reply has an error in it
}

// receive takes bytes from Redis, and returns how many it used. The rest is the
// beginning of a line.
func (l *link) receive(data []byte) (used int, err error) {
	if len(data) == 0 {
		return 0, nil
	}
	now := l.node.router.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hear(now)
	l.pokeIn = 2
	for whole := true; whole && err == nil && used < len(data); {
		if l.parser.elements == 0 && data[used] == '>' {
			n, err := l.receivePush(data[used:])
			if used += n; n == 0 {
				l.rouse()
				return used, err
			}
			continue
		}
		if l.unanswered.len() == 0 {
			return used, errUnasked
		}
		sent := &l.unanswered.all()[0]
		if sent.owner != nil {
			l.used = now
		}
		var n int
		n, whole, err = l.parser.reply(data[used:], sent.owner)
		if used += n; whole {
			if err = l.endReply(sent, now); err == nil {
				err = l.endRides(now)
			}
		}
	}
	l.rouse()
	return used, err
}

func (l *link) endReply(sent *sentCalls, now time.Duration) error {
	s := sent.owner
	if s != nil {
		s.endReply()
	}
	if sent.replies--; sent.replies > 0 {
		return nil
	}
	if l.copying != nil && l.unanswered.len() == 1 {
		// Redis answers early when it rejects a request and hangs up.
		return errUnasked
	}
	l.throttle.Land(l.unanswered.pop().flight, now, l.waiting.Len() > 0)
	if s == nil {
		return nil
	}
	if s.inFlight--; s.inFlight == 0 && !s.ticket.Waiting() {
		l.node.stats.observe(now-s.queuedAt, s.count)
		s.release()
	} else if !s.refused {
		s.deadline = s.batch.deadlineFrom(now) // It is the next calls' turn.
	}
	return nil
}

// reply reads as much of one reply as data holds into s, or drops it if s is nil.
func (p *parser) reply(data []byte, s *subBatch) (used int, whole bool, err error) {
	p.elements = max(p.elements, 1)
	for {
		if p.results > p.elements {
			if p.results = p.elements; s != nil {
				s.endCommand()
			}
		}
		if p.elements == 0 {
			p.begun = false
			return used, true, nil
		}
		rest := data[used:]
		if p.bulk > 0 {
			n := min(p.bulk, len(rest))
			if s != nil {
				s.fillText(rest[:n])
			}
			used += n
			if p.bulk -= n; p.bulk > 0 {
				return used, false, nil
			}
			p.elements--
			continue
		}
		if n := p.shortcut(rest, s); n > 0 {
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
		if err := p.line(rest[0], rest[1:end-1], s); err != nil {
			return used, false, err
		}
		used += end + 1
	}
}

// shortcut reads the commonest elements in one step: a nil, and a short string
// that has arrived whole. It returns 0 for anything else.
func (p *parser) shortcut(data []byte, s *subBatch) (used int) {
	const null, null3 = "$-1\r\n", "_\r\n" // in RESP2 and RESP3
	switch {
	case s == nil || len(data) < len(null):
		return 0
	case string(data[:len(null3)]) == null3:
		used = len(null3)
	case data[0] != '$':
		return 0
	case string(data[:len(null)]) == null:
		used = len(null)
	}
	if used > 0 {
		s.addValue(Value{})
		p.elements--
		return used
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
	s.addText(size)
	s.fillText(data[start:end])
	p.elements--
	return end
}

func (p *parser) line(kind byte, text []byte, s *subBatch) error {
	if kind == '_' { // RESP3's nil
		kind, text = '$', nilLength
	}
	if kind == '+' || kind == '-' {
		p.elements--
		p.failed = p.failed || kind == '-'
		switch {
		case s == nil:
		case kind == '-':
			s.addError(text)
		default:
			s.addText(len(text))
			s.fillText(text)
		}
		return nil
	}
	n, ok := parseInt(text)
	if kind == '%' && 0 <= n && n <= maxLength { // RESP3's map, which HELLO answers with
		kind, n = '*', 2*n
	}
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
		if p.elements += int(n) - 1; !p.begun && s != nil && s.splits() {
			p.results = p.elements
		}
		p.begun = true
		return nil
	default:
		p.bulk = int(n) + len("\r\n")
		if s != nil {
			s.addText(int(n))
		}
		return nil
	}
	p.elements--
	if s != nil {
		s.addValue(v)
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
