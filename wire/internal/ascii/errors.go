package ascii

import (
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// Fault is why a codec refused a request. The zero Fault is none.
type Fault uint8

// The faults.
const (
	UnknownCommand Fault = iota + 1
	BadFormat
	BadChunk
	BadExpiry
	BadDelta
	TooLarge
	LineTooLong
	TooManyFlags
	InvalidFlag
	DuplicateFlag
	InvalidOrDuplicateFlag
	BadToken
	BadKeyEncoding
	BadSetMode
	BadArithmeticMode
	BadInitialFlag
	BadDeltaFlag
	OpaqueTooLong
	BadLine
	BadClass
	BadSlab
)

// Clients compare these lines, so they are memcached's, byte for byte.
var faultLines = [...]string{
	UnknownCommand:         "ERROR",
	BadFormat:              "CLIENT_ERROR bad command line format",
	BadChunk:               "CLIENT_ERROR bad data chunk",
	BadExpiry:              "CLIENT_ERROR invalid exptime argument",
	BadDelta:               "CLIENT_ERROR invalid numeric delta argument",
	TooLarge:               "SERVER_ERROR object too large for cache",
	LineTooLong:            "CLIENT_ERROR line too long",
	TooManyFlags:           "CLIENT_ERROR options flags are too long",
	InvalidFlag:            "CLIENT_ERROR invalid flag",
	DuplicateFlag:          "CLIENT_ERROR duplicate flag",
	InvalidOrDuplicateFlag: "CLIENT_ERROR invalid or duplicate flag",
	BadToken:               "CLIENT_ERROR bad token in command line format",
	BadKeyEncoding:         "CLIENT_ERROR error decoding key",
	BadSetMode:             "CLIENT_ERROR invalid mode for ms M token",
	BadArithmeticMode:      "CLIENT_ERROR invalid mode for ma M token",
	BadInitialFlag:         "CLIENT_ERROR invalid numeric initial value",
	BadDeltaFlag:           "CLIENT_ERROR invalid numeric delta value",
	OpaqueTooLong:          "CLIENT_ERROR opaque token too long",
	BadLine:                "CLIENT_ERROR bad command line",
	BadClass:               "BADCLASS invalid class id",
	BadSlab:                "CLIENT_ERROR Illegal slab id",
}

var outcomeLines = map[wire.Outcome]string{
	wire.LoginFailed:    "CLIENT_ERROR authentication failure",
	wire.LoginMalformed: "CLIENT_ERROR bad authentication token format",
	wire.LoginRequired:  "CLIENT_ERROR unauthenticated",
	wire.Denied:         "CLIENT_ERROR access denied",
	wire.FlushDisabled:  "CLIENT_ERROR flush_all not allowed",
	wire.Busy:           "BUSY currently processing crawler request",
	wire.Unknown:        "ERROR",
}

var statusLines = map[store.Status]string{
	store.NonNumeric: "CLIENT_ERROR cannot increment or decrement non-numeric value",
	store.TooLarge:   faultLines[TooLarge],
	store.Locked:     "SERVER_ERROR item is locked",
	store.NotLocked:  "SERVER_ERROR item is not locked",
	store.Deferred:   "SERVER_ERROR out of memory writing get response",
}

// Refuse marks r as refused for f.
func Refuse(r *wire.Request, f Fault) {
	r.Command, r.Echo.Fault = wire.Invalid, uint8(f)
}

// Refusal is the error line for r, by the gateway's reply or else by the
// codec's own fault. It is empty if neither refused r.
func Refusal(r *wire.Request, reply wire.Reply) string {
	switch reply.Outcome {
	case wire.Done:
		return faultLines[r.Echo.Fault]
	case wire.Failure:
		return failureLine(reply.Err)
	}
	if line, ok := outcomeLines[reply.Outcome]; ok {
		return line
	}
	return failureLine(nil)
}

// Failure is the error line for a result that has no status word.
func Failure(res *store.Result) string {
	if line, ok := statusLines[res.Status]; ok {
		return line
	}
	return failureLine(res.Err)
}

func failureLine(err error) string { return "SERVER_ERROR " + wire.Explain(err) }

// Status is op's status as memcached would report it. It calls every append
// that fails for a missing item or for its size not stored, and knows a lock
// only as a CAS that does not match.
func Status(op *store.Op) store.Status {
	status := op.Result.Status
	joins := op.Mode == store.Append || op.Mode == store.Prepend
	switch {
	case joins && (status == store.NotFound || status == store.TooLarge):
		return store.NotStored
	case status == store.Locked && op.Options.Has(store.WithCompare):
		return store.Exists
	}
	return status
}
