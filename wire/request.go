package wire

// Command is what a request asks of the gateway.
type Command uint8

// The commands. A comment names the Args that one fills, and what
// its Reply carries.
const (
	Incomplete Command = iota // no request yet; Request.Need
	Data                      // run the Op. A retrieval of many keys is one Data request for each.
	Invalid                   // the codec refused it, and Answer says why
	Noop
	GetVersion
	Verbosity
	Quit         // Close is set
	Flush        // Delay
	Stats        // Name is the group, "" for the general one; Reply.Stats
	StatsReset   //
	Discovery    // ElastiCache's cluster config; Reply.Body
	SASLList     // Reply.Body
	SASLAuth     // Name is the mechanism, Body the message; Reply.Body
	SASLStep     // as SASLAuth
	Hello        // the codec negotiates by itself
	ErrorMap     // the codec answers by itself
	SelectBucket // Name
	ClusterMap   // Reply.Body
	ListKeys     // Name is a prefix of the keys, Limit; Reply.Entries
	Manifest     // the scopes and collections; Reply.Body
	CollectionID // Name is "scope.collection"; Reply.Body
)

// Trait is a set of facts about a request that the gateway acts on.
type Trait uint8

// The traits.
const (
	// Close ends the connection after the reply.
	Close Trait = 1 << iota
	// Oversized marks a value past the size limit. The request is Invalid or,
	// where memcached drops the old value, Data with a Delete. Either way the
	// reply is the refusal.
	Oversized
	// Login marks a text set, which may be memcached's text login.
	Login
	// Continued marks each key of a retrieval but the last.
	Continued
	// Composite marks an Op that has a Collection or Paths.
	Composite
)

// Has reports whether any trait of x is set.
func (t Trait) Has(x Trait) bool { return t&x != 0 }

// Request is one decoded request, apart from its store.Op.
type Request struct {
	Command Command
	Traits  Trait

	// Need is how many unconsumed bytes the request takes in all, or 0 if that
	// is not known yet. It is the client's claim: a cap for a growing buffer,
	// never a size to allocate.
	Need int

	Echo Echo

	args *Args
}

// Args are what some commands have in place of a store.Op.
type Args struct {
	Name  []byte
	Body  []byte
	Delay int64 // a store.Expiry
	Limit int   // the most keys to list
	// Collections says that the listing can show an Entry's Collection.
	Collections bool
}

// Args returns r's, which it makes at the first call. Data requests have none.
func (r *Request) Args() *Args {
	if r.args == nil {
		r.args = new(Args)
	}
	return r.args
}

// Echo is what a codec notes while decoding in order to shape the reply. Only
// that codec gives its fields a meaning.
type Echo struct {
	Form   uint8 // the opcode, or the kind of text command
	Fault  uint8 // why the request is Invalid
	Bits   uint16
	Opaque uint32
	Raw    []byte // part of the request, such as its meta flags
}
