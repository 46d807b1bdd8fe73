package redis

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

var errGarbled = fmt.Errorf("%w: Redis gave a reply of an unexpected shape", store.ErrRefused)

// receive gives op its result, or moves st on to another method.
func (r *run) receive(op *store.Op, st *step) {
	switch reply := r.calls.Reply(st.call); reply.Outcome {
	case routing.Answered:
		if st.method == scripted {
			r.receiveScript(op, st, reply.Values)
		} else {
			r.receiveRead(op, st, reply.Values)
		}
	case routing.Refused:
		r.receiveRefusal(op, st, reply.Err)
	case routing.NoRoom:
		op.Result = store.Result{Status: store.Deferred, Size: reply.Need}
	case routing.Unknown:
		fail(op, fmt.Errorf("%w: %w", store.ErrOutcomeUnknown, reply.Err))
	default:
		fail(op, fmt.Errorf("%w: %w", store.ErrUnavailable, reply.Err))
	}
}

func (r *run) receiveRefusal(op *store.Op, st *step, err error) {
	// Before Redis 7, the error of a script has its cause in the middle.
	line := err.Error()
	outOfMemory := strings.Contains(line, "OOM command not allowed")
	switch {
	case st.method != scripted && strings.HasPrefix(line, "WRONGTYPE"):
		r.store.corrupt.Add(1)
		miss(op, st)
	case st.method != scripted && outOfMemory:
		// A full Redis queues nothing in a transaction, but lets a script read.
		st.method = scripted
	case outOfMemory:
		fail(op, store.ErrOutOfMemory)
	case strings.Contains(line, "MISCONF"):
		fail(op, fmt.Errorf("%w: %w", store.ErrUnavailable, err))
	default:
		fail(op, fmt.Errorf("%w: %w", store.ErrRefused, err))
	}
}

// keep turns the bytes of a reply into a value that lasts as long as the batch.
// It fails for broken hex.
func (r *run) keep(reply []byte, inHex bool) ([]byte, bool) {
	switch {
	case inHex:
		value := r.batch.Alloc(len(reply) / 2)
		_, err := hex.Decode(value, reply)
		return value, err == nil
	case len(reply) > routing.MaxBorrowed:
		return reply, true
	default:
		value := r.batch.Alloc(len(reply))
		copy(value, reply)
		return value, true
	}
}
