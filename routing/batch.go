package routing

import (
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/link"
)

const (
	defaultTimeout = 2 * time.Second
	// maxCopied is the longest argument that a Batch copies. A longer one goes
	// from the caller's memory straight to the link.
	maxCopied = 1 << 10
	// A Batch that has outgrown either bound gives up its memory at Reset.
	maxKeptCalls = 4096
	maxKeptBytes = 256 << 10
)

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
		byHash:   link.AppendBulk(link.AppendBulk(nil, "EVALSHA"), redis.NewScript(source).Hash()),
		bySource: link.AppendBulk(link.AppendBulk(nil, "EVAL"), source),
	}
}

// Batch is a reusable list of calls. A call begins with Read or Write, and is
// either one Script or one or more Commands, each followed by its arguments.
// Several Commands run as a transaction. Calls run in any order, even on one key,
// unless they [Batch.Join].
//
// The zero Batch is ready. It belongs to one goroutine and must not be copied.
type Batch struct {
	Timeout          time.Duration // for all of Do; 0 is two seconds
	Room             link.Room     // nil is unbounded
	Group            string        // as in link.Caller
	Pipelined, Begun bool          // likewise
	// Zonal says that reads of these keys may use MayLag, in this batch or another.
	// Those that follow a write of such a batch then see it.
	Zonal bool
	// Era is what Router.Era returned before the calls were made, or 0 to send them to any
	// node. The function Then may raise it for the calls that it adds.
	Era uint32
	// Then, if set, runs on Do's goroutine when calls have finished, and does not
	// wait long for a slow node's. It may add calls, which Do runs too.
	Then func()

	calls  []call
	frames []byte      // the calls in RESP, without their long arguments
	long   []link.Long // in the order of frames

	// Of the call that was begun last:
	prefix   string
	key      []byte
	family   flow.LastFamily
	owedArgs int

	progress
	scripts  []*Script
	details  []*detail // in use up to the length, and spare beyond it
	barriers []int     // the calls that further entries may share
	caller   link.Caller
}

// call is one entry of a Batch. It fits one line of the processor's cache.
type call struct {
	values []Value
	more   *detail // nil for most

	from, to    int32 // in Batch.frames
	key, keyEnd int32
	size        int32 // of the value that it stores, or else of the expected reply
	next        int32 // the call that joins it, or 0
	family      flow.Family
	traits      traits
	commands    uint8
	script      uint8 // its index in Batch.scripts, plus one
	outcome     Outcome
}

// traits are facts about a call.
type traits uint16

const (
	writes   traits = 1 << iota
	fetches         // its reply is as large as the key's value
	stores          // it gives the key a value of a known size
	guessed         // its size is a mere guess
	foreseen        // its size has room
	hasLong         // some argument is in Batch.long
	joins           // it is not the first of its transaction
	mayLag          // a replica may answer it
	finished
)

func (c *call) is(t traits) bool { return c.traits&t != 0 }

// detail is what a call needs once it has met an error, or for the near cache.
type detail struct {
	err                error
	need               int // as in Reply
	asking, withSource bool
	tries              int
	deadline, retryAt  time.Duration // both 0 until it has been sent
	redirect           *node         // where the last reply sent it
	nearCall
}

func (b *Batch) detailOf(c *call) *detail {
	if c.more == nil {
		n := len(b.details)
		if n == cap(b.details) || b.details[:n+1][n] == nil {
			b.details = append(b.details, new(detail))
		}
		b.details = b.details[:n+1]
		c.more = b.details[n]
	}
	return c.more
}

// Reset empties b for reuse. It keeps the exported fields.
func (b *Batch) Reset() {
	if cap(b.calls) > maxKeptCalls || cap(b.frames) > maxKeptBytes {
		b.calls, b.frames, b.long, b.details, b.progress = nil, nil, nil, nil, progress{}
	}
	for _, d := range b.details {
		*d = detail{}
	}
	for _, p := range b.spare {
		p.Forget()
	}
	clear(b.calls)
	clear(b.long)
	b.calls, b.frames, b.long, b.details = b.calls[:0], b.frames[:0], b.long[:0], b.details[:0]
	b.key, b.owedArgs, b.taken, b.barriers, b.scripts = nil, 0, 0, b.barriers[:0], b.scripts[:0]
}

// Read begins a call that changes nothing, and so may be sent again, on the
// Redis key prefix+key. It returns the call's index, counting from 0. The key must
// not change until the next call begins.
func (b *Batch) Read(prefix string, key []byte) int { return b.begin(prefix, key, fetches) }

// Write is like Read, for a call that must run at most once.
func (b *Batch) Write(prefix string, key []byte) int { return b.begin(prefix, key, writes) }

func (b *Batch) begin(prefix string, key []byte, t traits) int {
	b.endCall()
	b.prefix, b.key = prefix, key
	b.calls = append(b.calls, call{})
	c := b.last()
	c.from, c.traits, c.family = int32(len(b.frames)), t, b.family.Of(prefix, key)
	return len(b.calls) - 1
}

// endCall closes the last call. A malformed one would put a link that everyone
// shares out of step, so it stops here.
func (b *Batch) endCall() {
	if len(b.calls) == b.taken {
		return
	}
	c := b.last()
	if b.owedArgs != 0 || c.commands == 0 || (c.script != 0 && c.commands > 1) {
		panic("routing: a call needs one script or some commands, with the declared number of arguments")
	}
	if c.to = int32(len(b.frames)); c.keyEnd == 0 {
		b.frames = b.appendKey(b.frames, c) // No command names it, but it chooses the node.
	}
}

func (b *Batch) last() *call { return &b.calls[len(b.calls)-1] }

func (b *Batch) keyOf(c *call) []byte { return b.frames[c.key:c.keyEnd] }

// Finished reports whether call i has its Reply. After Do, all have.
func (b *Batch) Finished(i int) bool { return b.calls[i].is(finished) }

// Answer returns the Values of call i, and whether it was Answered. It is cheaper than Reply.
func (b *Batch) Answer(i int) ([]Value, bool) {
	return b.calls[i].values, b.calls[i].outcome == Answered
}

// Reply returns the result of call i, which has finished.
func (b *Batch) Reply(i int) Reply {
	c := &b.calls[i]
	if c.outcome == Answered || c.more == nil {
		return Reply{Outcome: c.outcome, Values: c.values}
	}
	return Reply{Outcome: c.outcome, Err: c.more.err, Need: c.more.need}
}
