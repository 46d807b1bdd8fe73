package store

// Room meters the memory that fetched values take. Its methods never wait, and may
// be called from several goroutines at once while Do runs.
type Room interface {
	// Reserve takes n bytes if they are free.
	Reserve(n int) bool
	// Foresee is asked before a value of about n bytes is sent for. On false the
	// store defers the operation, which spares fetching a value only to drop it.
	Foresee(n int) bool
	// Arrive is a more lenient Reserve, for a value that has been fetched.
	Arrive(n int) bool
	// Lend gives the memory for a large value that has its room.
	Lend(n int) []byte
}

// Batch is a run of operations of one client, and the terms that they run under.
type Batch struct {
	Ops []Op
	Terms

	Room Room // nil is unbounded
	// Collection, as "scope/collection", names a set of keys within the namespace that
	// is apart from all others. It is for a store that is a Collector.
	Collection string
	// Pipelined says that the operations are separate requests. A store may then
	// count Timeout for each from when those ahead of it have been served.
	Pipelined bool
	// Begun says that an earlier batch has served part of the same request. A store
	// that is overloaded then refuses other requests first.
	Begun bool

	arena []byte
}

// maxArena bounds the memory that a Batch keeps across Reset.
const maxArena = 64 << 10

// Alloc returns n bytes that stay valid until Reset, for a store to put a
// Result.Value in. It is not safe for concurrent use.
func (b *Batch) Alloc(n int) []byte {
	if n > cap(b.arena)-len(b.arena) {
		if n > maxArena/2 {
			return make([]byte, n)
		}
		// Earlier values keep the old arena alive for as long as they need it.
		b.arena = make([]byte, 0, min(max(2*cap(b.arena), 2*n, 1024), maxArena))
	}
	start := len(b.arena)
	b.arena = b.arena[:start+n]
	return b.arena[start : start+n : start+n]
}

// Reset empties b for reuse. It keeps the terms.
func (b *Batch) Reset() {
	clear(b.Ops)
	b.Ops = b.Ops[:0]
	b.arena = b.arena[:0]
}
