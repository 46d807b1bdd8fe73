package redis

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
)

var errGarbled = fmt.Errorf("%w: Redis gave a reply of an unexpected shape", store.ErrRefused)

// receive gives op its result, or moves st on to another method.
func (r *run) receive(op *store.Op, st *step) {
	if st.near != nil {
		if reply := r.calls.Reply(st.call); st.near.entry != nil && r.receiveBarrier(op, st, reply) || st.fills() && r.receiveFill(op, st, reply) {
			return
		}
	}
	switch values, answered := r.calls.Answer(st.call); {
	case !answered:
		r.receiveFailure(op, st, r.calls.Reply(st.call))
	case st.method == scripted:
		r.receiveScript(op, st, values)
	case st.method == plainWrite, st.method == dropOld:
		r.receivePlainWrite(op, st, values)
	case st.method == carried:
		receiveCarry(op, st, values)
	case st.method == patched:
		receivePatch(op, st, values)
	default:
		r.receiveRead(op, st, values)
	}
}

func (r *run) receiveFailure(op *store.Op, st *step, reply routing.Reply) {
	switch reply.Outcome {
	case routing.Refused:
		r.receiveRefusal(op, st, reply.Err)
	case routing.NoRoom:
		op.Result = store.Result{Status: store.Deferred, Size: reply.Need}
	case routing.Unjoined:
		st.turn.alone = true
	case routing.Unknown:
		fail(op, fmt.Errorf("%w: %w", store.ErrOutcomeUnknown, reply.Err))
	default:
		if errors.Is(reply.Err, link.ErrOverloaded) {
			fail(op, store.ErrBusy)
			return
		}
		fail(op, fmt.Errorf("%w: %w", store.ErrUnavailable, reply.Err))
	}
}

func (r *run) receiveRefusal(op *store.Op, st *step, err error) {
	kind := refusal.Of(err)
	read := st.method == plainRead || st.method == timedRead
	lacking := kind == refusal.NoPermission || kind == refusal.Unsupported
	switch {
	case read && kind == refusal.WrongType && !st.otherFormat:
		st.otherFormat = true
	case st.method != scripted && kind == refusal.WrongType:
		st.method = scripted
	case st.method != scripted && kind == refusal.OutOfMemory && op.Verb != store.Set:
		// A full Redis queues nothing in a transaction, but lets a script read.
		st.method = scripted
	case read && lacking && (st.method == timedRead || st.otherFormat):
		// The server lacks a command that this kind of read adds, such as TIME. The script can
		// do without each of them.
		if st.timed && strings.Contains(strings.ToLower(err.Error()), "'time'") {
			r.store.timeRefused.Store(true)
		}
		st.method = scripted
	case st.method == plainWrite && kind == refusal.OutOfMemory && op.DropsOld():
		st.method = dropOld
	case kind == refusal.OutOfMemory:
		fail(op, store.ErrOutOfMemory)
	case kind == refusal.CannotSave:
		fail(op, fmt.Errorf("%w: %w", store.ErrUnavailable, err))
	default:
		fail(op, fmt.Errorf("%w: %w", store.ErrRefused, err))
	}
}

// keep turns the bytes of a reply into a value. It fails for broken hex.
func (r *run) keep(reply []byte, inHex bool) ([]byte, bool) {
	if !inHex {
		return reply, true
	}
	_, err := hex.Decode(reply, reply) // The value is shorter, and nobody else reads the reply.
	return reply[:len(reply)/2], err == nil
}
