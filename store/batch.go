package store

// Room meters the memory that fetched values take.
//
// A Room may also have the method Foresee(n int) bool. A store that must fetch a
// value before it can reserve for it asks that first, with the size that it
// expects. On false it defers the operation without fetching. And it may have
// Arrive(n int) bool, a more lenient Reserve for a value that has been fetched.
type Room interface {
	// Reserve takes n bytes if they are free. It never waits, and may be called
	// from several goroutines at once while Do runs.
	Reserve(n int) bool
}

// Batch is a run of operations of one client, and the terms that they run under.
type Batch struct {
	Ops []Op
	Terms

	Room Room // nil is unbounded
	// Pipelined says that the operations are separate requests. A store may then
	// count Timeout for each from when those ahead of it have been served.
	Pipelined bool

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
