package pool

import (
	"bufio"
	"bytes"
	"math"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// maxGetLine bounds a get of several keys, well within memcached's read buffer.
const maxGetLine = 4 << 10

// textSays reports whether classic commands can have op's effect.
func textSays(op *store.Op) bool {
	return binarySays(op) && !op.Options.Has(store.WithVivify) &&
		(!comparesCAS(op) || op.Verb == store.Delete || op.Verb == store.Set && op.Mode < store.Append)
}

// textTells reports whether the reply to a classic text command has everything that op
// asks for.
func textTells(op *store.Op) bool {
	switch {
	case op.Options.Has(metaWishes):
		return false
	case op.Verb == store.Delete:
		return !comparesCAS(op)
	}
	return returnsValue(op) || op.Options&(store.IgnoreCAS|store.WantSize) == store.IgnoreCAS
}

// The commands that a read becomes.
func (r *request) gets() bool {
	return r.op.Verb == store.Get && (!r.op.Options.Has(store.WithTTL) || r.op.Options.Has(store.WantValue))
}

func (r *request) touches() bool {
	return r.op.Verb == store.Get && r.op.Options.Has(store.WithTTL) && (!r.gets() || r.uses&getAndTouch == 0)
}

// deletesByTouch reports whether op deletes the key noreply, which the classic delete
// cannot name. A touch that expires the item is sent instead.
func deletesByTouch(op *store.Op) bool { return op.Verb == store.Delete && string(op.Key) == noreply }

func encodeText(dst []byte, requests []request, can ability) ([]byte, int) {
	r, op := &requests[0], &requests[0].op
	switch {
	case r.uses&metaReads != 0:
		return appendMeta(dst, op), 1
	case r.gets() && !r.touches():
		return encodeGets(dst, requests, can&joinedGets != 0 && !op.Writes())
	case op.Verb == store.Get:
		// Without gat, the read comes first, as the touch may end the item.
		if r.gets() {
			dst, _ = encodeGets(dst, requests, false)
		}
		dst = appendExpiry(append(append(dst, "touch "...), op.Key...), " ", op.TTL)
	case op.Verb == store.Set:
		dst = appendStorage(dst, op)
	case op.Verb == store.Delete && comparesCAS(op):
		dst = appendStorage(dst, &store.Op{Key: op.Key, TTL: -1, Options: store.WithCompare, Compare: op.Compare})
	case deletesByTouch(op):
		dst = appendExpiry(append(append(dst, "touch "...), op.Key...), " ", -1)
	case op.Verb == store.Delete:
		dst = append(append(dst, "delete "...), op.Key...)
	case op.Mode == store.Decrement:
		dst = appendUint(append(append(dst, "decr "...), op.Key...), " ", op.Delta)
	default:
		dst = appendUint(append(append(dst, "incr "...), op.Key...), " ", op.Delta)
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

// encodeGets appends one get or gat, and with join names the keys of the like reads
// that follow.
func encodeGets(dst []byte, requests []request, join bool) ([]byte, int) {
	first, start, command := &requests[0], len(dst), "get"
	gat := first.uses&getAndTouch != 0
	if gat {
		command = "gat"
	}
	if dst = append(dst, command...); !first.op.Options.Has(store.IgnoreCAS) {
		dst = append(dst, 's')
	}
	if gat {
		dst = appendExpiry(dst, " ", first.op.TTL)
	}
	n := 0
	for more := true; more; {
		dst = append(append(dst, ' '), requests[n].op.Key...)
		n++
		more = join && n < len(requests) && len(dst)-start < maxGetLine &&
			requests[n].op.Verb == store.Get && requests[n].op.Options == first.op.Options && requests[n].uses == first.uses
	}
	first.joined = n
	return append(dst, "\r\n"...), n
}

func decodeGets(r *bufio.Reader, p *part, requests []request) (int, error) {
	n := requests[0].joined
	for requests = requests[:n]; ; requests = requests[1:] {
		line, err := memcache.ReadLine(r)
		if err != nil {
			return 0, err
		}
		word, rest := memcache.CutWord(line)
		switch {
		case string(line) == "END":
			for i := range requests {
				requests[i].op.Result.Status = store.NotFound
			}
			return n, nil
		case string(word) == "VALUE":
		case n == 1 && len(requests) == 1:
			return 1, judgeError(line, &requests[0].op)
		default:
			return 0, unexpected(line) // More values, and an END, may or may not follow.
		}
		key, rest := memcache.CutWord(rest)
		for ; len(requests) > 0 && !bytes.Equal(requests[0].op.Key, key); requests = requests[1:] {
			requests[0].op.Result.Status = store.NotFound
		}
		flagsWord, rest := memcache.CutWord(rest)
		sizeWord, casWord := memcache.CutWord(rest)
		flags, flagsOK := memcache.Number(flagsWord, math.MaxUint32)
		size, sizeOK := memcache.Number(sizeWord, memcache.MaxValueSize)
		if len(requests) == 0 || !flagsOK || !sizeOK {
			return 0, unexpected(line)
		}
		op := &requests[0].op
		describeRead(op, uint32(flags))
		op.Result.CAS, _ = memcache.Number(casWord, math.MaxUint64)
		if err := p.readBlock(r, op, int(size)); err != nil {
			return 0, err
		}
	}
}

func decodeText(r *bufio.Reader, p *part, requests []request) (int, error) {
	first, op := &requests[0], &requests[0].op
	if first.uses&metaReads != 0 {
		return 1, decodeMeta(r, p, op)
	}
	if first.gets() {
		if n, err := decodeGets(r, p, requests); err != nil || !first.touches() {
			return n, err
		}
	}
	line, err := memcache.ReadLine(r)
	if err != nil {
		return 0, err
	}
	switch status := textStatus(line, op); {
	case status != 0 && first.gets(): // The get's answer stands.
	case status != 0:
		op.Result.Status = status
		describeSet(op)
	case op.Verb != store.Arithmetic || !counter(line, op):
		return 1, judgeError(line, op)
	}
	return 1, nil
}

// textStatus returns 0 for a line that is no status, or that of another command.
func textStatus(line []byte, op *store.Op) store.Status {
	stores := op.Verb == store.Set || comparesCAS(op)
	switch {
	case string(line) == "STORED" && stores, string(line) == "TOUCHED" && (op.Verb == store.Get || deletesByTouch(op)),
		string(line) == "DELETED" && op.Verb == store.Delete:
		return store.OK
	case string(line) == "NOT_FOUND" && (!stores || comparesCAS(op)):
		return store.NotFound
	case string(line) == "NOT_STORED" && stores:
		return store.NotStored
	case string(line) == "EXISTS" && comparesCAS(op):
		return store.Exists
	}
	return 0
}
