package binary

import (
	"encoding/binary"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// Quiet implements wire.Codec.
func (c *Codec) Quiet(r *wire.Request, op *store.Op) bool {
	return opcodes[r.Echo.Form].quiet && (r.Command == wire.Flush || r.Command == wire.Data && op.Verb != store.Get)
}

// Encode implements wire.Codec.
func (c *Codec) Encode(out *wire.Buffer, r *wire.Request, op *store.Op) {
	code, result := &opcodes[r.Echo.Form], &op.Result
	if features(r.Echo.Bits).has(tracing) {
		c.watch.read(r)
	}
	switch {
	case r.Traits.Has(wire.Oversized):
		putStatus(out, r, statusTooLarge)
	case op.Options.Has(store.Paths) && (result.Status == store.OK || result.Status == store.NotStored):
		putPaths(out, r, op)
	case result.Status == store.OK:
		putSuccess(out, r, op)
	case result.Status == store.NotFound && (code.kind == kindGet || code.kind == kindGetAndTouch):
		putMiss(out, r, op.Key)
	case result.Status == store.Failed:
		putFailure(out, r, result.Err)
	default:
		putStatus(out, r, refusal(code, features(r.Echo.Bits), result.Status))
	}
}

func putSuccess(out *wire.Buffer, r *wire.Request, op *store.Op) {
	code, result := &opcodes[r.Echo.Form], &op.Result
	switch code.kind {
	case kindGet, kindGetAndTouch, kindLock:
		putItem(out, r, op.Key, result)
	case kindTouch:
		putItem(out, r, nil, &store.Result{Flags: result.Flags, CAS: visibleCAS(result)})
	case kindExists:
		putExists(out, r, result)
	default:
		if !code.quiet {
			putWritten(out, r, result)
		}
	}
}

func putWritten(out *wire.Buffer, r *wire.Request, result *store.Result) {
	switch kind := opcodes[r.Echo.Form].kind; {
	case kind == kindCount:
		putMutation(out, r, header{value: 8, cas: result.CAS})
		out.B = binary.BigEndian.AppendUint64(out.B, result.Number)
	case kind == kindUnlock, kind == kindDelete && !features(r.Echo.Bits).has(greeted):
		// memcached gives no CAS for a deleted item, and Couchbase does.
		putHeader(out, r, statusOK, header{})
	default:
		putMutation(out, r, header{cas: result.CAS})
	}
}

// refusal gives the status of an operation that the item's state refused.
func refusal(code *opcode, f features, s store.Status) status {
	switch s {
	case store.NotFound, store.NotStored:
		switch {
		case code.kind == kindConcat:
			return statusNotStored
		case code.mode == store.Add && s == store.NotStored:
			return statusExists
		}
		return statusNotFound
	case store.Exists:
		if code.kind == kindUnlock {
			return lockedStatus(code, f)
		}
		return statusExists
	case store.NonNumeric:
		return statusNonNumeric
	case store.TooLarge:
		if code.kind == kindConcat && !f.has(greeted) {
			return statusNotStored // memcached's word for an item that would outgrow the limit
		}
		return statusTooLarge
	case store.Locked:
		return lockedStatus(code, f)
	case store.NotLocked:
		return statusNotLocked
	default:
		return statusInternal
	}
}

// Answer implements wire.Codec.
func (c *Codec) Answer(out *wire.Buffer, r *wire.Request, reply wire.Reply) {
	if features(r.Echo.Bits).has(tracing) && r.Command != wire.Hello {
		c.watch.read(r)
	}
	switch kind := opcodes[r.Echo.Form].kind; {
	case status(r.Echo.Fault) == statusNoReply:
		return
	case r.Command == wire.Invalid && (kind == kindHello || kind == kindErrorMap || kind == kindSASL):
		// These are served before a login, so a missing one is not their fault.
		reply.Outcome = wire.Done
	}
	switch reply.Outcome {
	case wire.Done:
		putDone(out, r, reply)
	case wire.More:
		putStats(out, r, reply.Stats)
	case wire.LoginContinue:
		putBytes(out, r, statusAuthContinue, reply.Body)
	case wire.LoginFailed, wire.LoginMalformed, wire.LoginRequired, wire.FlushDisabled:
		putStatus(out, r, statusAuthError)
	case wire.Denied:
		// memcached's clients know only the one status for a refusal.
		if opcodes[r.Echo.Form].kind.couchbase() || features(r.Echo.Bits).has(greeted) {
			putStatus(out, r, statusDenied)
		} else {
			putStatus(out, r, statusAuthError)
		}
	case wire.NoScope:
		putBytes(out, r, statusNoScope, reply.Body)
	case wire.NoCollection:
		if r.Command == wire.Data {
			reply.Body = r.Args().Body
		}
		putBytes(out, r, statusNoCollection, reply.Body)
	case wire.Unknown:
		// Of the replies that can be a miss, only discovery's repeats a key.
		putMiss(out, r, []byte(discoveryKey))
	default:
		putFailure(out, r, reply.Err)
	}
}

func putDone(out *wire.Buffer, r *wire.Request, reply wire.Reply) {
	if fault := status(r.Echo.Fault); fault != statusOK {
		putStatus(out, r, fault)
		return
	}
	switch r.Command {
	case wire.GetVersion:
		putText(out, r, statusOK, wire.Version)
	case wire.Stats, wire.StatsReset:
		putStats(out, r, reply.Stats)
		putHeader(out, r, statusOK, header{})
	case wire.Discovery:
		putItem(out, r, []byte(discoveryKey), &store.Result{Value: reply.Body})
	case wire.SASLAuth, wire.SASLStep:
		if len(reply.Body) == 0 {
			reply.Body = []byte("Authenticated")
		}
		putBytes(out, r, statusOK, reply.Body)
	case wire.Hello:
		putBytes(out, r, statusOK, features(r.Echo.Bits).list())
	case wire.ErrorMap:
		putErrorMap(out, r)
	case wire.CollectionID:
		putHeader(out, r, statusOK, header{extras: len(reply.Body)})
		out.B = append(out.B, reply.Body...)
	default:
		if !opcodes[r.Echo.Form].quiet {
			putBytes(out, r, statusOK, reply.Body)
		}
	}
}

func putStats(out *wire.Buffer, r *wire.Request, stats []wire.Stat) {
	for _, stat := range stats {
		putHeader(out, r, statusOK, header{key: len(stat.Name), value: len(stat.Value)})
		out.Text(stat.Name)
		out.Text(stat.Value)
	}
}

// visibleCAS hides a lock's CAS, which is the key to the lock, from other readers.
func visibleCAS(result *store.Result) uint64 {
	if result.State.Has(store.Held) {
		return math.MaxUint64
	}
	return result.CAS
}

func putItem(out *wire.Buffer, r *wire.Request, key []byte, item *store.Result) {
	if !opcodes[r.Echo.Form].withKey {
		key = nil
	}
	putHeader(out, r, statusOK, header{extras: 4, key: len(key), value: len(item.Value), cas: visibleCAS(item)})
	out.B = append(binary.BigEndian.AppendUint32(out.B, item.Flags), key...)
	out.Value(item.Value)
}

func putMiss(out *wire.Buffer, r *wire.Request, key []byte) {
	switch code := &opcodes[r.Echo.Form]; {
	case code.quiet:
	case code.withKey:
		putHeader(out, r, statusNotFound, header{key: len(key)})
		out.B = append(out.B, key...)
	default:
		putStatus(out, r, statusNotFound)
	}
}

func putFailure(out *wire.Buffer, r *wire.Request, err error) {
	s, text := failure(err)
	putText(out, r, s, text)
}

func putStatus(out *wire.Buffer, r *wire.Request, s status) { putText(out, r, s, statuses[s].text) }

func putText(out *wire.Buffer, r *wire.Request, s status, text string) {
	putHeader(out, r, s, header{value: len(text)})
	out.Text(text)
}

func putBytes(out *wire.Buffer, r *wire.Request, s status, value []byte) {
	putHeader(out, r, s, header{value: len(value)})
	out.B = append(out.B, value...)
}

// putHeader also sends the frames in r.Echo.Raw.
func putHeader(out *wire.Buffer, r *wire.Request, s status, h header) {
	b, magic, third := out.B, byte(replyMagic), byte(h.key>>8)
	if h.frames = len(r.Echo.Raw); h.frames > 0 {
		magic, third = framedReplyMagic, byte(h.frames)
	}
	b = append(b, magic, r.Echo.Form, third, byte(h.key), byte(h.extras), 0, 0, byte(s))
	b = binary.BigEndian.AppendUint32(b, uint32(h.body()))
	b = binary.BigEndian.AppendUint32(b, r.Echo.Opaque)
	if out.B = binary.BigEndian.AppendUint64(b, h.cas); h.frames > 0 {
		out.B = append(out.B, r.Echo.Raw...)
	}
}
