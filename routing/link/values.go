package link

const (
	// MaxUnmetered lets numbers and other short fields bypass the Room.
	MaxUnmetered = 32
	// maxChunk bounds the memory that a part borrows ahead of its replies.
	maxChunk = 4 << 10
)

// Room meters and provides the memory of replies. Its methods must not wait, and
// are called from several goroutines.
type Room interface {
	// Foresee is asked before a read with a reply of about n bytes is sent.
	Foresee(n int) bool
	// Arrive takes room for a string of n bytes in the reply to a read.
	Arrive(n int) bool
	// Lend gives n bytes for strings, which last as long as the caller needs them.
	Lend(n int) []byte
}

// Kind is the type of a Value.
type Kind uint8

// The kinds.
const (
	Nil Kind = iota
	Integer
	Text
	Error   // Bytes is the line
	Dropped // a Text for which there was no room
	Array   // Int elements follow
)

// Value is one element of a reply.
type Value struct {
	Kind  Kind
	Int   int64 // for Text, its length
	Bytes []byte
}

// ServerError is an error line from Redis.
type ServerError string

func (e ServerError) Error() string { return string(e) }

// RedisError marks e as go-redis marks its own.
func (ServerError) RedisError() {}

var okText = []byte("OK")

// arriving is a part's place in its replies.
type arriving struct {
	firstValue int32  // of this trip
	whole      uint16 // replies of the exchange that is being answered
	dropping   bool   // the Room has refused a string of that exchange
	unfilled   []byte // the rest of the string that is arriving
	chunk      []byte // borrowed and not yet used
}

// add fills the value in place. Copying a record that has just been written field by
// field stalls the processor.
func (p *Part) add(kind Kind, n int64, data []byte) {
	p.values = append(p.values, Value{})
	v := &p.values[len(p.values)-1]
	v.Kind, v.Int, v.Bytes = kind, n, data
}

func (p *Part) addError(line []byte) {
	p.add(Error, 0, append(p.borrow(len(line))[:0], line...))
	p.flaw()
}

func (p *Part) flaw() { p.Exchanges[p.Answered].Flawed, p.flawed, p.Urgent = true, true, true }

func (p *Part) addArray(n int64) {
	if p.Exchanges[p.Answered].Replies > 1 {
		p.add(Array, n, nil)
	}
}

// addText returns the space for a string of n bytes, or nil if it is dropped. The
// reader serves everyone, so it cannot wait for room. The reply to a write is always
// kept, because the write cannot be repeated. results is as in parser.
func (p *Part) addText(n, results int) []byte {
	if n > MaxUnmetered {
		x, room := &p.Exchanges[p.Answered], p.caller.Room
		x.Size += int32(n)
		read := !x.Writes || p.whole == x.Replies-1 && x.Reads > 0 && results <= int(x.Reads)
		if room != nil && read && (p.dropping || !room.Arrive(n)) {
			p.dropping = true
			p.add(Dropped, int64(n), nil)
			p.flaw()
			return nil
		}
	}
	space := p.borrow(n)
	p.add(Text, int64(n), space)
	return space
}

// borrow returns n bytes for a string. It asks the Room for enough to give each of the
// part's remaining exchanges as much, so that it usually asks once for a part.
func (p *Part) borrow(n int) []byte {
	if n > len(p.chunk) || p.chunk == nil {
		size := max(n, min((n+MaxUnmetered)*(len(p.Exchanges)-p.Answered), maxChunk))
		if room := p.caller.Room; room != nil {
			p.chunk = room.Lend(size)
		} else {
			p.chunk = make([]byte, size)
		}
	}
	space := p.chunk[:n:n]
	p.chunk = p.chunk[n:]
	return space
}

// endReply marks the end of one whole reply.
func (p *Part) endReply() {
	x := &p.Exchanges[p.Answered]
	if p.whole++; p.whole == x.Replies {
		x.valuesEnd, p.whole, p.dropping = int32(len(p.values)), 0, false
		p.Answered++
	}
}
