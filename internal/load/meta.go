package load

import (
	"bufio"
	"bytes"
	"errors"

	"github.com/redcouch/redcouch/internal/memcache"
)

type metaProtocol struct{ lines }

// metaForms asks for what the text commands return, and no more.
var metaForms = [verbCount]struct {
	command, flags string
	replies
}{
	Get:    {"mg ", " v f", replies{miss: "EN"}},
	Set:    {"ms ", "", replies{hit: "HD"}},
	Delete: {"md ", "", replies{"HD", "NF"}},
	Incr:   {"ma ", " v", replies{miss: "NF"}},
	Append: {"ms ", " MA", replies{"HD", "NS"}},
	Touch:  {"mg ", "", replies{"HD", "EN"}},
}

// encode spells a get of several keys as quiet gets, closed by mn.
func (p *metaProtocol) encode(dst []byte, req *request) []byte {
	form, several := &metaForms[req.verb], len(req.keys) > 1
	for _, k := range req.keys {
		dst = p.appendKey(append(dst, form.command...), k)
		switch req.verb {
		case Set:
			dst = appendInt(appendInt(appendInt(dst, " ", int64(len(p.value(k)))), " F", int64(p.flags(k))), " T", p.expiry)
		case Append:
			dst = appendInt(dst, " ", logEntrySize)
		case Touch:
			dst = appendInt(dst, " T", p.expiry)
		}
		if dst = append(dst, form.flags...); several {
			dst = append(dst, " q"...)
		}
		if dst = append(dst, "\r\n"...); req.verb == Set || req.verb == Append {
			dst = append(append(dst, p.value(k)...), "\r\n"...)
		}
	}
	if several {
		dst = append(dst, "mn\r\n"...)
	}
	return dst
}

func (p *metaProtocol) check(r *bufio.Reader, req *request) (hits int, refusal error) {
	keys, several := req.keys, len(req.keys) > 1
	for {
		line, err := memcache.ReadLine(r)
		switch isValue := bytes.HasPrefix(line, []byte("VA ")); {
		case err != nil:
		case isValue && req.verb == Get:
			keys, err = p.checkValue(r, line, keys)
			hits++
		case isValue && req.verb == Incr:
			if line, err = memcache.ReadLine(r); err == nil && number(line) <= 0 {
				err = wrong("%.40q is no counter", line)
			}
			hits++
		case !several:
			// Some versions of memcached end a status with a space.
			return metaForms[req.verb].judge(bytes.TrimSuffix(line, []byte(" ")), req)
		case string(line) == "MN":
			return hits, refusal
		default:
			if err = unexpected(line, req); errors.Is(err, errRefused) {
				refusal, err = err, nil
			}
		}
		if err != nil || !several {
			return hits, err
		}
	}
}

// checkValue checks the item that line begins, and returns the keys after it.
func (p *metaProtocol) checkValue(r *bufio.Reader, line []byte, keys []key) ([]key, error) {
	size, flags := memcache.CutWord(line[len("VA "):])
	if keys = p.seek(keys, number(bytes.TrimPrefix(flags, []byte("f")))); len(keys) == 0 {
		return nil, wrong("%.100q is of no key that was asked for", line)
	}
	return keys[1:], p.verifyBlock(r, keys[0], number(size))
}
