package load

import (
	"bufio"
	"bytes"
	"strconv"

	"github.com/redcouch/redcouch/internal/memcache"
)

// respProtocol does each verb's work with Redis's plain string commands: no
// hash, no script, no flags. That is the most that Redis can give.
type respProtocol struct {
	lines
	scratch []byte
}

var respForms = [verbCount]struct {
	command   string
	arguments int // besides the keys
	replies
}{
	Get:    {"MGET", 0, replies{}},
	Set:    {"SET", 3, replies{hit: "+OK"}},
	Delete: {"DEL", 0, replies{":1", ":0"}},
	Incr:   {"INCR", 0, replies{}},
	Append: {"APPEND", 1, replies{}},
	Touch:  {"EXPIRE", 1, replies{":1", ":0"}},
}

// respForever stands in for no expiry, which SET EX and EXPIRE cannot say.
const respForever = 1 << 30

func (p *respProtocol) encode(dst []byte, req *request) []byte {
	form := &respForms[req.verb]
	dst = append(appendInt(dst, "*", int64(1+len(req.keys)+form.arguments)), "\r\n"...)
	dst = appendBulk(dst, form.command)
	for _, k := range req.keys {
		p.scratch = p.appendKey(p.scratch[:0], k)
		dst = appendBulk(dst, p.scratch)
	}
	if req.verb == Set || req.verb == Append {
		dst = appendBulk(dst, p.value(req.keys[0]))
	}
	if req.verb == Set {
		dst = appendBulk(dst, "EX")
	}
	if req.verb == Set || req.verb == Touch {
		seconds := p.expiry
		if seconds == 0 {
			seconds = respForever
		}
		p.scratch = strconv.AppendInt(p.scratch[:0], seconds, 10)
		dst = appendBulk(dst, p.scratch)
	}
	return dst
}

func appendBulk[T string | []byte](dst []byte, s T) []byte {
	dst = append(appendInt(dst, "$", int64(len(s))), "\r\n"...)
	return append(append(dst, s...), "\r\n"...)
}

func (p *respProtocol) check(r *bufio.Reader, req *request) (int, error) {
	line, err := memcache.ReadLine(r)
	switch {
	case err != nil:
		return 0, err
	case req.verb == Get && numberAfter("*", line) == len(req.keys):
		return p.checkValues(r, req)
	case (req.verb == Incr || req.verb == Append) && numberAfter(":", line) > 0:
		return 1, nil
	}
	return respForms[req.verb].judge(line, req)
}

func (p *respProtocol) checkValues(r *bufio.Reader, req *request) (hits int, err error) {
	for _, k := range req.keys {
		line, err := memcache.ReadLine(r)
		if err == nil && string(line) != "$-1" {
			hits++
			err = p.verifyBlock(r, k, numberAfter("$", line))
		}
		if err != nil {
			return hits, err
		}
	}
	return hits, nil
}

func numberAfter(mark string, line []byte) int {
	digits, ok := bytes.CutPrefix(line, []byte(mark))
	if !ok {
		return -1
	}
	return number(digits)
}
