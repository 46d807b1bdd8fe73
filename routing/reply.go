package routing

import "github.com/redcouch/redcouch/routing/link"

// Outcome is how a call ended.
type Outcome uint8

// The outcomes.
const (
	// Answered means that Redis ran the call.
	Answered Outcome = iota + 1
	// Refused means that Redis gave an error which a retry would not cure. The
	// text of Reply.Err is its error line.
	Refused
	// NotRun means that the call had no effect and never will.
	NotRun
	// Unknown means that a write left the process and got no reply.
	Unknown
	// NoRoom means that Batch.Room had no space for the reply to a read.
	NoRoom
	// Unjoined means that the call had no effect, and neither had those behind it in
	// its transaction. It may be made again alone, once those before it have finished.
	Unjoined
)

// ErrOutdated is the cause of NotRun for a call whose node has changed since
// Batch.Era: see [Router.Outdate].
var ErrOutdated = link.ErrOutdated

// Reply is the result of one call.
type Reply struct {
	Outcome Outcome
	// Values is the answer, with its arrays flattened. The slice is valid until the
	// Batch is reset, and the bytes for as long as Batch.Room lends them.
	Values []Value
	// Err is the cause of Refused, NotRun and Unknown.
	Err error
	// Need is the room that a NoRoom reply takes or is expected to take.
	Need int
}

// Value is one element of an answer.
type Value = link.Value

// The kinds of Value in an answer.
const (
	Nil     = link.Nil
	Integer = link.Integer
	Text    = link.Text
)
