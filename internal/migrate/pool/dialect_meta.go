package pool

import (
	"bufio"
	"bytes"
	"math"
	"strconv"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// plainOptions are those of a read that the text command get can make. Unlike
// mg, that takes no lease and can name many keys.
const plainOptions = store.WantValue | store.WantSize | store.IgnoreCAS

func isPlainGet(op *store.Op) bool {
	return op.Verb == store.Get && op.Options&^plainOptions == 0 && op.Options.Has(store.WantValue) && !memcache.NeedsEncoding(op.Key)
}

func metaLacks(op *store.Op) string {
	if op.Verb == store.Lock || op.Verb == store.Unlock {
		return "locks"
	}
	if op.Options.Has(store.KeepTTL) {
		return "writes that keep the expiry"
	}
	return ""
}

// wantsPriorTTL reports an operation that takes two commands, since mg gives t
// only once.
func wantsPriorTTL(op *store.Op) bool {
	const both = store.WithTTL | store.WantTTL
	return op.Verb == store.Get && op.Options&both == both
}

// flagWriter appends the flags of one meta command.
type flagWriter struct {
	dst []byte
	op  *store.Op
}

func (w *flagWriter) text(option store.Option, flags string) {
	if w.op.Options.Has(option) {
		w.dst = append(w.dst, flags...)
	}
}

func (w *flagWriter) number(option store.Option, flag string, n uint64) {
	if w.op.Options.Has(option) {
		w.dst = appendUint(w.dst, flag, n)
	}
}

func (w *flagWriter) expiry(option store.Option, flag string, e store.Expiry) {
	if w.op.Options.Has(option) {
		w.dst = appendExpiry(w.dst, flag, e)
	}
}

func appendUint(dst []byte, before string, n uint64) []byte {
	return strconv.AppendUint(append(dst, before...), n, 10)
}

// appendExpiry cuts e to the 31 bits that memcached takes.
func appendExpiry(dst []byte, before string, e store.Expiry) []byte {
	return strconv.AppendInt(append(dst, before...), int64(min(max(e, -1), math.MaxInt32)), 10)
}

func encodeMeta(dst []byte, requests []request) ([]byte, int) {
	op := &requests[0].op
	if isPlainGet(op) {
		return encodeGets(dst, requests, true)
	}
	w := flagWriter{dst, op}
	switch op.Verb {
	case store.Get:
		w.get()
	case store.Set:
		w.set()
	case store.Delete:
		w.delete()
	default:
		w.count()
	}
	w.number(store.WithCAS, " E", op.NewCAS)
	if w.dst = append(w.dst, "\r\n"...); op.Verb == store.Set {
		w.dst = append(append(w.dst, op.Value...), "\r\n"...)
	}
	return w.dst, 1
}

// get puts the flags in the order in which memcached is to apply them.
func (w *flagWriter) get() {
	op := w.op
	if wantsPriorTTL(op) {
		w.dst = append(memcache.AppendMeta(w.dst, "mg", op.Key, -1), " t u\r\n"...)
	}
	w.dst = memcache.AppendMeta(w.dst, "mg", op.Key, -1)
	if op.Options.Has(store.RecacheFirst) {
		w.expiry(store.WithRecache, " R", op.Recache)
	}
	w.expiry(store.WithTTL, " T", op.TTL)
	w.expiry(store.WithVivify, " N", op.Vivify)
	if !op.Options.Has(store.RecacheFirst) {
		w.expiry(store.WithRecache, " R", op.Recache)
	}
	w.dst = append(w.dst, " f c s"...)
	w.text(store.WantTTL, " t")
	w.text(store.WantAccess, " h l")
	w.text(store.NoBump, " u")
	w.text(store.WantValue, " v")
}

func (w *flagWriter) set() {
	op := w.op
	w.dst = memcache.AppendMeta(w.dst, "ms", op.Key, len(op.Value))
	w.dst = appendExpiry(appendUint(w.dst, " c F", uint64(op.Flags)), " T", op.TTL)
	if op.Mode <= store.Prepend {
		w.dst = append(w.dst, [...]string{store.Add: " ME", store.Replace: " MR", store.Append: " MA", store.Prepend: " MP"}[op.Mode]...)
	}
	if comparesCAS(op) {
		w.dst = appendUint(w.dst, " C", op.Compare)
	}
	w.expiry(store.WithVivify, " N", op.Vivify)
	w.text(store.Invalidate, " I")
	w.text(store.WantSize, " s")
}

func (w *flagWriter) delete() {
	w.dst = memcache.AppendMeta(w.dst, "md", w.op.Key, -1)
	w.number(store.WithCompare, " C", w.op.Compare)
	w.text(store.Invalidate, " I")
	w.expiry(store.WithTTL, " T", w.op.TTL)
	w.number(store.DropValue, " x F", uint64(w.op.Flags))
}

func (w *flagWriter) count() {
	op := w.op
	w.dst = appendUint(memcache.AppendMeta(w.dst, "ma", op.Key, -1), " v c D", op.Delta)
	if op.Mode == store.Decrement {
		w.dst = append(w.dst, " MD"...)
	}
	if comparesCAS(op) {
		w.dst = appendUint(w.dst, " C", op.Compare)
	}
	w.expiry(store.WithTTL, " T", op.TTL)
	w.expiry(store.WithVivify, " N", op.Vivify)
	w.number(store.WithVivify, " J", op.Initial)
	w.text(store.WantTTL, " t")
}

// comparesCAS reports whether op depends on the item's CAS. An add never does,
// and to appends and counters 0 means any CAS.
func comparesCAS(op *store.Op) bool {
	anyCAS := op.Compare == 0 && (op.Verb == store.Arithmetic || op.Mode == store.Append || op.Mode == store.Prepend)
	return op.Options.Has(store.WithCompare) && op.Mode != store.Add && !anyCAS
}

func decodeMeta(r *bufio.Reader, p *part, requests []request) (int, error) {
	op := &requests[0].op
	if isPlainGet(op) {
		return decodeGets(r, p, requests)
	}
	prior := store.Op{Verb: store.Get}
	if wantsPriorTTL(op) {
		if err := readMeta(r, p, &prior); err != nil {
			return 0, err
		}
	}
	if err := readMeta(r, p, op); err != nil {
		return 0, err
	}
	if res := &op.Result; prior.Result.Status == store.OK && res.Status == store.OK {
		if res.PriorTTL = prior.Result.TTL; prior.Result.State.Has(store.Won) {
			res.State = res.State&^store.Leased | store.Won
		}
	}
	return 1, nil
}

func readMeta(r *bufio.Reader, p *part, op *store.Op) error {
	line, err := memcache.ReadLine(r)
	if err != nil {
		return err
	}
	res := &op.Result
	switch code, rest := cutWord(line); string(code) {
	case "EN", "NF":
		res.Status = store.NotFound
	case "NS":
		res.Status = store.NotStored
	case "EX":
		res.Status = store.Exists
	case "HD", "OK": // memcached said OK before 1.6.10
		describeSet(op)
		if !readFlags(rest, op) {
			return unexpected(line)
		}
	case "VA":
		digits, flags := cutWord(rest)
		size, ok := number(digits, memcache.MaxValueSize)
		if !ok || !readFlags(flags, op) || op.Verb != store.Get && op.Verb != store.Arithmetic {
			return unexpected(line)
		}
		if op.Verb == store.Arithmetic {
			return readCounter(r, op)
		}
		return p.readBlock(r, op, int(size))
	default:
		return judgeError(line, op)
	}
	return nil
}

// describeSet fills in what a server does not repeat of the item that op wrote.
func describeSet(op *store.Op) {
	if op.Verb == store.Set {
		op.Result.Flags, op.Result.Size = op.Flags, len(op.Value)
	}
}

func readFlags(flags []byte, op *store.Op) bool {
	res := &op.Result
	res.Status = store.OK
	for flag, rest := cutWord(flags); len(flag) > 0; flag, rest = cutWord(rest) {
		n, ok := number(flag[1:], math.MaxUint64)
		switch flag[0] {
		case 'c':
			res.CAS = n
		case 'f':
			res.Flags = uint32(n)
		case 's':
			res.Size = int(min(n, memcache.MaxValueSize))
		case 'l':
			res.Idle = int64(n)
		case 'h':
			res.State |= store.Fetched * store.State(n&1)
		case 't':
			ok = readTTL(flag[1:], res)
		default:
			if at := bytes.IndexByte([]byte("WXZ"), flag[0]); at >= 0 {
				res.State |= [...]store.State{store.Won, store.Stale, store.Leased}[at]
			}
			continue
		}
		if !ok {
			return false
		}
	}
	if op.Options.Has(store.WithVivify) && res.State&(store.Won|store.Stale) == store.Won && res.Size == 0 {
		res.State, res.PriorTTL = res.State|store.Created, -1
	}
	return true
}

func readTTL(digits []byte, res *store.Result) bool {
	seconds, ok := number(digits, math.MaxUint64)
	switch {
	case string(digits) == "-1":
		res.TTL, ok = -1, true
	case seconds > math.MaxInt32: // Memcached subtracts without a sign, so this item has just expired.
		res.TTL, res.ExpiresAt = 0, time.Now().Unix()
	default:
		res.TTL, res.ExpiresAt = int64(seconds), time.Now().Unix()+int64(seconds)
	}
	res.PriorTTL = res.TTL
	return ok
}
