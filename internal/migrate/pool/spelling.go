package pool

import (
	"bufio"
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// spelling is how one protocol is written and read.
type spelling struct {
	// encode appends the command for the first requests, and returns their number.
	encode func(dst []byte, requests []request, can ability) ([]byte, int)
	// decode reads the reply to what one encode made of requests, and returns their
	// number. After an error, the connection is out of step.
	decode func(r *bufio.Reader, p *part, requests []request) (int, error)
}

func spellingOf(d Dialect) spelling {
	if d == Binary {
		return spelling{encodeBinary, decodeBinary}
	}
	return spelling{encodeText, decodeText}
}

// unsigned spells e within the 31 bits that memcached takes. The past is a Unix
// time in 1970, since twemproxy and the binary protocol have no sign.
func unsigned(e store.Expiry) uint32 {
	if e < 0 {
		e = store.MaxRelativeExpiry + 1
	}
	return uint32(min(e, math.MaxInt32))
}

func appendUint(dst []byte, before string, n uint64) []byte {
	return strconv.AppendUint(append(dst, before...), n, 10)
}

func appendExpiry(dst []byte, before string, e store.Expiry) []byte {
	return appendUint(dst, before, uint64(unsigned(e)))
}

// describeRead notes a hit by a command that does not tell the remaining time,
// which is then reported as unending.
func describeRead(op *store.Op, flags uint32) {
	op.Result.Status, op.Result.Flags = store.OK, flags
	if op.Options.Has(store.WantTTL) {
		op.Result.TTL, op.Result.PriorTTL = -1, -1
	}
}

// describeSet fills in what a server does not repeat of the item that op wrote.
func describeSet(op *store.Op) {
	if op.Verb == store.Set {
		op.Result.Flags, op.Result.Size = op.Flags, len(op.Value)
	}
}

var errNoLogin = fmt.Errorf("%w: the server wants a user and a password", memcache.ErrLogin)

// judgeError makes an error line op's result. It returns an error unless the
// server is known to keep its place in the requests after such a line.
func judgeError(line []byte, op *store.Op) error {
	has := func(words string) bool { return bytes.Contains(line, []byte(words)) }
	word, _ := memcache.CutWord(line)
	switch client := string(word) == "CLIENT_ERROR"; {
	case client && has("unauthenticated"):
		return errNoLogin
	case client && has("non-numeric") && op.Verb == store.Arithmetic:
		op.Result = store.Result{Status: store.NonNumeric}
	case client && has(" flag"):
		fail(op, fmt.Errorf("%w: memcached said %.100q", store.ErrRefused, line))
	case string(word) != "SERVER_ERROR":
		return unexpected(line)
	case has("too large"):
		op.Result = store.Result{Status: store.TooLarge}
	case has("out of memory storing"):
		fail(op, store.ErrOutOfMemory)
	default:
		// A proxy says so of a server that went silent.
		fail(op, lost(op, true, fmt.Errorf("memcached said %.100q", line)))
	}
	return nil
}

func unexpected(line []byte) error { return fmt.Errorf("unexpected reply %.100q", line) }

// counter reads a line that is a number. One that has shrunk is padded.
func counter(line []byte, op *store.Op) (ok bool) {
	op.Result.Status = store.OK
	op.Result.Number, ok = memcache.Number(bytes.TrimRight(line, " "), math.MaxUint64)
	return ok
}
