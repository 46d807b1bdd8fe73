package pool

import (
	"bufio"
	"bytes"
	"math"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// metaUses returns the abilities that op takes as a meta command.
func metaUses(op *store.Op) ability {
	uses := metaReads
	if op.Verb == store.Set || memcache.NeedsEncoding(op.Key) {
		uses |= metaStores
	}
	if op.Verb == store.Delete && comparesCAS(op) {
		uses |= metaCompares
	}
	if op.Options.Has(store.WithCAS) || dropsValue(op) {
		uses |= metaRewrites
	}
	return uses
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

func appendMeta(dst []byte, op *store.Op) []byte {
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
	return w.dst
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

func decodeMeta(r *bufio.Reader, p *part, op *store.Op) error {
	prior := store.Op{Verb: store.Get}
	if wantsPriorTTL(op) {
		if err := readMeta(r, p, &prior); err != nil {
			return err
		}
	}
	if err := readMeta(r, p, op); err != nil {
		return err
	}
	if res := &op.Result; prior.Result.Status == store.OK && res.Status == store.OK {
		if res.PriorTTL = prior.Result.TTL; prior.Result.State.Has(store.Won) {
			res.State = res.State&^store.Leased | store.Won
		}
	}
	return nil
}

func readMeta(r *bufio.Reader, p *part, op *store.Op) error {
	line, err := memcache.ReadLine(r)
	if err != nil {
		return err
	}
	res := &op.Result
	switch code, rest := memcache.CutWord(line); string(code) {
	case "EN", "NF":
		res.Status = store.NotFound
	case "NS":
		res.Status = store.NotStored
	case "EX":
		res.Status = store.Exists
	case "HD", "OK": // memcached said OK before 1.6.10
		if describeSet(op); !readFlags(rest, op) || returnsValue(op) || op.Verb == store.Arithmetic {
			return unexpected(line)
		}
	case "VA":
		digits, flags := memcache.CutWord(rest)
		size, ok := memcache.Number(digits, memcache.MaxValueSize)
		if !ok || !readFlags(flags, op) || op.Verb != store.Get && op.Verb != store.Arithmetic {
			return unexpected(line)
		}
		if op.Verb == store.Get {
			return p.readBlock(r, op, int(size))
		}
		if line, err = memcache.ReadLine(r); err == nil && !counter(line, op) {
			return unexpected(line)
		}
		return err
	default:
		return judgeError(line, op)
	}
	return nil
}

func readFlags(flags []byte, op *store.Op) bool {
	res := &op.Result
	res.Status = store.OK
	for flag, rest := memcache.CutWord(flags); len(flag) > 0; flag, rest = memcache.CutWord(rest) {
		n, ok := memcache.Number(flag[1:], math.MaxUint64)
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
	seconds, ok := memcache.Number(digits, math.MaxUint64)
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
