package load

import (
	"bufio"
	"bytes"

	"github.com/redcouch/redcouch/internal/memcache"
)

type textProtocol struct {
	lines
	scratch []byte
}

var textReplies = [verbCount]replies{
	Set:    {hit: "STORED"},
	Delete: {"DELETED", "NOT_FOUND"},
	Incr:   {miss: "NOT_FOUND"},
	Append: {"STORED", "NOT_STORED"},
	Touch:  {"TOUCHED", "NOT_FOUND"},
}

func (p *textProtocol) encode(dst []byte, req *request) []byte {
	dst = append(dst, verbNames[req.verb]...)
	for _, k := range req.keys {
		dst = p.appendKey(append(dst, ' '), k)
	}
	switch k := req.keys[0]; req.verb {
	case Set, Append:
		value := p.value(k)
		dst = appendInt(appendInt(appendInt(dst, " ", int64(p.flags(k))), " ", p.expiry), " ", int64(len(value)))
		dst = append(append(dst, "\r\n"...), value...)
	case Incr:
		dst = append(dst, " 1"...)
	case Touch:
		dst = appendInt(dst, " ", p.expiry)
	}
	return append(dst, "\r\n"...)
}

func (p *textProtocol) check(r *bufio.Reader, req *request) (int, error) {
	if req.verb == Get {
		return p.checkGet(r, req)
	}
	line, err := memcache.ReadLine(r)
	if err != nil {
		return 0, err
	}
	if req.verb == Incr && number(line) > 0 {
		return 1, nil
	}
	return textReplies[req.verb].judge(line, req)
}

func (p *textProtocol) checkGet(r *bufio.Reader, req *request) (int, error) {
	keys := req.keys
	for hits := 0; ; hits++ {
		line, err := memcache.ReadLine(r)
		if err != nil || string(line) == "END" {
			return hits, err
		}
		word, rest := memcache.CutWord(line)
		name, rest := memcache.CutWord(rest)
		flags, size := memcache.CutWord(rest)
		if keys = p.seek(keys, number(flags)); string(word) != "VALUE" || len(keys) == 0 {
			return hits, unexpected(line, req)
		}
		if p.scratch = p.appendKey(p.scratch[:0], keys[0]); !bytes.Equal(name, p.scratch) {
			return hits, unexpected(line, req)
		}
		if err := p.verifyBlock(r, keys[0], number(size)); err != nil {
			return hits, err
		}
		keys = keys[1:]
	}
}
