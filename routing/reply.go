package routing

// Outcome is how a call ended.
type Outcome uint8

// The outcomes.
const (
	// Answered means that Redis ran the call.
	Answered Outcome = iota + 1
	// Refused means that Redis gave an error which a retry would not cure. The
	// text of Reply.Err is its error line.
	Refused
	// NotRun means that the call had no effect and never will. Later calls of
	// the batch on its key are NotRun too, unless they joined it.
	NotRun
	// Unknown means that a write left the process and got no reply. Later calls
	// of the batch on its key are NotRun, unless they joined it.
	Unknown
	// NoRoom means that Batch.Room had no space for the reply to a read. Later
	// calls of the batch on its key are not sent, and are NoRoom too.
	NoRoom
)

// Reply is the result of one call.
type Reply struct {
	Outcome Outcome
	// Values is the answer, with its arrays flattened. It is valid until the
	// Batch is reset.
	Values []Value
	// Err is the cause of Refused, NotRun and Unknown.
	Err error
	// Need is the room that a NoRoom reply takes or is expected to take, or 0 if
	// the call was behind another on its key.
	Need int
}

// Kind is the type of a Value.
type Kind uint8

// The kinds.
const (
	Nil Kind = iota
	Integer
	Text
)

// MaxBorrowed is the length of the longest Text that lives in the Batch's own
// memory. A longer one stays valid after Reset.
const MaxBorrowed = 16 << 10

// Value is one element of an answer.
type Value struct {
	Kind Kind
	Int  int64 // for Text, its length before Batch.Trim
	// Bytes is read-only, since equal reads of one key share their answer.
	Bytes []byte
}

// serverError is an error line from Redis.
type serverError string

func (e serverError) Error() string { return string(e) }

// RedisError marks e as go-redis marks its own.
func (serverError) RedisError() {}
