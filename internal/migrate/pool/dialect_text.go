package pool

import (
	"bufio"
	"bytes"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// maxGetLine bounds a get of several keys, well within memcached's read buffer.
const maxGetLine = 4 << 10

// metaOnly are the options that only meta commands can say.
const metaOnly = store.WithRecache | store.WithCAS | store.Invalidate | store.DropValue

func textLacks(op *store.Op) string {
	switch lack := binaryLacks(op); {
	case lack != "":
		return lack
	case op.Options.Has(store.WithVivify):
		return "counters that create themselves"
	case comparesCAS(op) && (op.Verb != store.Set || op.Mode >= store.Append):
		return "a CAS on this command"
	}
	return ""
}

func encodeText(dst []byte, requests []request) ([]byte, int) {
	op := &requests[0].op
	switch op.Verb {
	case store.Get:
		if !op.Options.Has(store.WithTTL) {
			return encodeGets(dst, requests, false)
		}
		// A proxy may lack gat. The read comes first, as the touch may end the item.
		if op.Options.Has(store.WantValue) {
			dst, _ = encodeGets(dst, requests, false)
		}
		dst = appendExpiry(append(append(dst, "touch "...), op.Key...), " ", op.TTL)
	case store.Set:
		dst = appendStorage(dst, op)
	case store.Delete:
		dst = append(append(dst, "delete "...), op.Key...)
	default:
		command := "incr "
		if op.Mode == store.Decrement {
			command = "decr "
		}
		dst = appendUint(append(append(dst, command...), op.Key...), " ", op.Delta)
	}
	return append(dst, "\r\n"...), 1
}

func appendStorage(dst []byte, op *store.Op) []byte {
	command := [...]string{"set ", "add ", "replace ", "append ", "prepend "}[min(op.Mode, store.Prepend)]
	if comparesCAS(op) {
		command = "cas "
	}
	dst = appendUint(append(append(dst, command...), op.Key...), " ", uint64(op.Flags))
	dst = appendUint(appendExpiry(dst, " ", op.TTL), " ", uint64(len(op.Value)))
	if comparesCAS(op) {
		dst = appendUint(dst, " ", op.Compare)
	}
	return append(append(dst, "\r\n"...), op.Value...)
}

// encodeGets appends one get, and with join names the keys of the like reads that
// follow. A proxy gets one key at a time, since one dead server behind it would
// fail them all.
func encodeGets(dst []byte, requests []request, join bool) ([]byte, int) {
	start, options := len(dst), requests[0].op.Options
	if dst = append(dst, "get"...); !options.Has(store.IgnoreCAS) {
		dst = append(dst, 's')
	}
	n := 0
	for more := true; more; {
		dst = append(append(dst, ' '), requests[n].op.Key...)
		n++
		more = join && n < len(requests) && len(dst)-start < maxGetLine && requests[n].op.Options == options && isPlainGet(&requests[n].op)
	}
	requests[0].joined = n
	return append(dst, "\r\n"...), n
}

func decodeGets(r *bufio.Reader, p *part, requests []request) (int, error) {
	n := requests[0].joined
	for requests = requests[:n]; ; requests = requests[1:] {
		line, err := memcache.ReadLine(r)
		if err != nil {
			return 0, err
		}
		word, rest := cutWord(line)
		if string(word) != "VALUE" {
			return n, endGets(line, requests)
		}
		key, rest := cutWord(rest)
		for ; len(requests) > 0 && !bytes.Equal(requests[0].op.Key, key); requests = requests[1:] {
			requests[0].op.Result.Status = store.NotFound
		}
		flagsWord, rest := cutWord(rest)
		sizeWord, casWord := cutWord(rest)
		flags, flagsOK := number(flagsWord, math.MaxUint32)
		size, sizeOK := number(sizeWord, memcache.MaxValueSize)
		if len(requests) == 0 || !flagsOK || !sizeOK {
			return 0, unexpected(line)
		}
		op := &requests[0].op
		describeRead(op, uint32(flags))
		op.Result.CAS, _ = number(casWord, math.MaxUint64)
		if err := p.readBlock(r, op, int(size)); err != nil {
			return 0, err
		}
	}
}

// describeRead notes a hit by a command that does not tell the remaining time,
// which is then reported as unending.
func describeRead(op *store.Op, flags uint32) {
	op.Result.Status, op.Result.Flags = store.OK, flags
	if op.Options.Has(store.WantTTL) {
		op.Result.TTL, op.Result.PriorTTL = -1, -1
	}
}

// endGets answers the keys that a get has given no value for.
func endGets(line []byte, requests []request) error {
	for i := range requests {
		if string(line) == "END" {
			requests[i].op.Result.Status = store.NotFound
		} else if err := judgeError(line, &requests[i].op); err != nil {
			return err
		}
	}
	return nil
}

func decodeText(r *bufio.Reader, p *part, requests []request) (int, error) {
	op := &requests[0].op
	read := op.Verb == store.Get && op.Options&(store.WithTTL|store.WantValue) != store.WithTTL
	if read {
		if _, err := decodeGets(r, p, requests); err != nil || !op.Options.Has(store.WithTTL) {
			return 1, err
		}
	}
	line, err := memcache.ReadLine(r)
	if err != nil {
		return 0, err
	}
	res := &op.Result
	status, known := textStatuses[string(line)]
	switch n, counted := number(bytes.TrimRight(line, " "), math.MaxUint64); {
	case known && read: // The get's answer stands.
	case known:
		res.Status = status
		describeSet(op)
	case counted && op.Verb == store.Arithmetic:
		res.Status, res.Number = store.OK, n
	default:
		return 1, judgeError(line, op)
	}
	return 1, nil
}

var textStatuses = map[string]store.Status{
	"STORED": store.OK, "DELETED": store.OK, "TOUCHED": store.OK,
	"NOT_FOUND": store.NotFound, "NOT_STORED": store.NotStored, "EXISTS": store.Exists,
}

func readCounter(r *bufio.Reader, op *store.Op) error {
	line, err := memcache.ReadLine(r)
	if err != nil {
		return err
	}
	var ok bool
	if op.Result.Number, ok = number(bytes.TrimRight(line, " "), math.MaxUint64); !ok {
		return unexpected(line)
	}
	return nil
}

// judgeError makes an error line op's result. It returns an error if the line
// is none, or if the server may have lost its place in the requests.
func judgeError(line []byte, op *store.Op) error {
	has := func(words string) bool { return bytes.Contains(line, []byte(words)) }
	switch word, _ := cutWord(line); {
	case string(word) != "SERVER_ERROR" && string(word) != "CLIENT_ERROR", has("bad data chunk"), has("bad command line"):
		return unexpected(line)
	case has("unauthenticated"):
		return fmt.Errorf("%w: the server wants a user and a password", memcache.ErrLogin)
	case has("non-numeric"):
		op.Result = store.Result{Status: store.NonNumeric}
	case has("too large"):
		op.Result = store.Result{Status: store.TooLarge}
	case has("out of memory storing"):
		fail(op, store.ErrOutOfMemory)
	case string(word) == "CLIENT_ERROR":
		fail(op, fmt.Errorf("%w: memcached said %.100q", store.ErrRefused, line))
	default:
		// A proxy says so of a server that went silent.
		fail(op, lost(op, true, fmt.Errorf("memcached said %.100q", line)))
	}
	return nil
}

func unexpected(line []byte) error { return fmt.Errorf("unexpected reply %.100q", line) }

func cutWord(line []byte) (word, rest []byte) {
	if i := bytes.IndexByte(line, ' '); i >= 0 {
		return line[:i], line[i+1:]
	}
	return line, nil
}

// number reads decimal digits that give at most limit.
func number(digits []byte, limit uint64) (n uint64, ok bool) {
	for _, c := range digits {
		digit := uint64(c - '0')
		if digit > 9 || n > (limit-digit)/10 {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(digits) > 0
}
