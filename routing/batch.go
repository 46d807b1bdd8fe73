package routing

import (
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	defaultTimeout = 2 * time.Second
	// maxCopied is the longest argument that a Batch copies. A longer one goes
	// from the caller's memory straight to the link's buffer.
	maxCopied = 4 << 10
	// A Batch that has outgrown either bound gives up its memory at Reset.
	maxKeptCalls = 4096
	maxKeptBytes = 512 << 10
)

// Room meters the memory that the replies to reads take.
//
// If a Room also has the method Foresee(n int) bool, that is asked before a read
// with a reply of about n bytes is sent, on Do's goroutine. On false the read is
// NoRoom at once, which spares fetching a value only to drop it.
//
// If it has the method Lend(n int) []byte, that gives the memory for each string
// of more than MaxBorrowed bytes, and is called like Reserve.
type Room interface {
	// Reserve takes n bytes if they are free. It must not wait, and is called
	// from several goroutines.
	Reserve(n int) bool
}

// Script is a Lua script on one key. It is sent by its hash, and in full to a
// node that does not know the hash.
//
// A script must not touch its key again after a change that removes it. In a
// migrating slot Redis would stop it there, with the error that it also gives
// when the key expires just as a script begins, and the call would be retried.
type Script struct {
	byHash, bySource []byte // the first two words of the command
}

// NewScript returns the Script with the given source.
func NewScript(source string) *Script {
	return &Script{
		byHash:   appendBulk(appendBulk(nil, "EVALSHA"), redis.NewScript(source).Hash()),
		bySource: appendBulk(appendBulk(nil, "EVAL"), source),
	}
}

// Batch is a reusable list of calls. A call begins with Read or Write, and is
// either one Script or one or more Commands, each followed by its arguments.
// Several Commands run as a transaction.
//
// The zero Batch is ready. It belongs to one goroutine and must not be copied.
type Batch struct {
	Timeout time.Duration // for all of Do; 0 is two seconds
	Room    Room          // nil is unbounded
	// Pipelined says that the calls are separate requests. Timeout then counts for
	// each from when Redis has answered those before it on its key and its link.
	Pipelined bool
	// Group names the batches that together get one fair share of a busy link.
	Group string
	// Then, if set, runs on Do's goroutine when calls have finished, and does not
	// wait long for a slow node's. It may add calls on keys that have no
	// unfinished one, which Do runs too.
	Then func()

	only     *link // if set, the calls go there, whatever their keys: see aside
	calls    []*call
	keys     []byte
	frames   []byte // the calls in RESP, without their long arguments
	long     []longArgument
	owedArgs int
	barriers []int // the calls that further entries may share

	progress
	// These outlive Reset, because a link may still be on its way to them when Do
	// returns.
	pending atomic.Int32 // sub-batches that links hold
	late    atomic.Bool  // a link is slow, so each sub-batch wakes the caller
	shed    atomic.Bool  // a link has refused its sub-batch as overloaded
	wake    chan struct{}
}

// span is a range of indexes.
type span struct{ from, to int }

// longArgument belongs at offset at of Batch.frames.
type longArgument struct {
	at int
	segment
}

// call is one entry of a Batch.
type call struct {
	key, frames, long span
	script            *Script
	scriptAt          int // the offset of script.byHash in Batch.frames
	commands          int
	trim              int // the most bytes to keep of a string in the reply; 0 is all
	write             bool
	longBytes         int

	hash        uint64
	next        *call // on the same key
	repeatsRead bool  // it is the same read as the call before it, and shares that reply
	joins       bool  // it may be part of that call's run
	alone       bool  // no call may join it
	finished    bool

	family            flow.Family
	fetches, stores   bool // it reads or writes the key's value
	guessed, foreseen bool // expected is a mere guess, or has room
	expected          int  // the size of the reply
	size              int  // of the value that it has fetched or stores

	// These hold for the first call of a run, while it is in a sub-batch.
	joined      int // further calls
	runCost     int
	replies     int
	segmentsEnd int
	discarded   bool // Redis has dropped the transaction unrun

	asking, withSource bool
	tries              int
	deadline, retryAt  time.Duration
	redirect           *node // where the last reply sent it

	near  nearCall
	reply Reply
}

// Reset empties b for reuse. It keeps the exported fields.
func (b *Batch) Reset() {
	if cap(b.calls) > maxKeptCalls || cap(b.frames) > maxKeptBytes {
		b.calls, b.keys, b.frames, b.long, b.progress = nil, nil, nil, nil, progress{}
	}
	for _, c := range b.calls {
		*c = call{}
	}
	b.calls, b.long = b.calls[:0], emptied(b.long)
	b.keys, b.frames, b.owedArgs = b.keys[:0], b.frames[:0], 0
	b.chained, b.barriers = 0, b.barriers[:0]
	for _, s := range b.spare {
		s.values, s.arena = emptied(s.values), s.arena[:0]
	}
}

// Read begins a call that changes nothing, and so may be sent again, on the
// Redis key prefix+key. It returns the call's index, counting from 0.
func (b *Batch) Read(prefix string, key []byte) int { return b.begin(prefix, key, false) }

// Write is like Read, for a call that must run at most once.
func (b *Batch) Write(prefix string, key []byte) int { return b.begin(prefix, key, true) }

// Reply returns the result of call i, after Do. Within Then, it is the zero Reply
// for a call that has not finished.
func (b *Batch) Reply(i int) Reply {
	if c := b.calls[i]; c.finished {
		return c.reply
	}
	return Reply{}
}

func (b *Batch) begin(prefix string, key []byte, write bool) int {
	b.endCall()
	from := len(b.keys)
	b.keys = append(append(b.keys, prefix...), key...)
	if len(b.calls) == cap(b.calls) {
		b.growCalls()
	}
	b.calls = b.calls[:len(b.calls)+1]
	c := b.last()
	c.key, c.frames.from, c.long.from = span{from, len(b.keys)}, len(b.frames), len(b.long)
	c.write, c.fetches, c.family = write, !write, flow.FamilyOf(prefix, key)
	return len(b.calls) - 1
}

// growCalls adds empty calls past the end of b.calls. The others stay where they
// are, since a link may have them.
func (b *Batch) growCalls() {
	used := len(b.calls)
	more := make([]call, max(used/2, 2))
	b.calls = append(make([]*call, 0, used+len(more)), b.calls...)
	for i := range more {
		b.calls = append(b.calls, &more[i])
	}
	b.calls = b.calls[:used]
}

// endCall closes the last call. A malformed one would put a link that everyone
// shares out of step, so it stops here.
func (b *Batch) endCall() {
	if len(b.calls) == b.chained {
		return
	}
	c := b.last()
	if b.owedArgs != 0 || c.commands == 0 || (c.script != nil && c.commands > 1) {
		panic("routing: a call needs one script or some commands, with the declared number of arguments")
	}
	c.frames.to, c.long.to = len(b.frames), len(b.long)
}

func (b *Batch) last() *call { return b.calls[len(b.calls)-1] }

func (b *Batch) keyOf(c *call) []byte { return b.keys[c.key.from:c.key.to] }

// emptied returns s with no elements, and lets go of what they pointed to.
func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}
