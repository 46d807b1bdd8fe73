package store

import "time"

// Terms are what a namespace's settings ask of a store. The zero value of each
// is its default.
type Terms struct {
	Namespace    string        // "" is DefaultNamespace
	Timeout      time.Duration // for a whole batch; 0 is DefaultTimeout
	MaxValueSize int           // 0 is unbounded
	Encoding     Encoding
	// MaxTTL, unless 0, is the longest lifetime in seconds. Whoever makes an
	// operation applies it, with Cap.
	MaxTTL int64
	// IgnoreHashTags spreads keys over a store's servers whatever braces they
	// hold. A key with a {tag} then names another item than it does without.
	IgnoreHashTags bool
	// TagsChanging refuses keys with a brace, since other gateways may have another IgnoreHashTags.
	TagsChanging bool
	// PlainWrites promises that nobody locks items in the namespace. A store may
	// then write without looking at the item first, and refuses an operation that
	// needs the look with ErrLocksOff.
	PlainWrites bool
	// LocksPending says that other gateways may still have PlainWrites. Writes
	// respect locks, but a new one is refused with ErrLocksOff.
	LocksPending bool
	// OlderPeers says that gateways of the last release may use the same items, so
	// that nothing may be stored in a format that they do not know.
	OlderPeers bool
	// ReadFromZone lets a replica in the store's own zone answer a Get that changes
	// nothing and ignores the CAS. It may miss other stores' latest writes.
	ReadFromZone bool
	// NoNearCache keeps the items out of a near cache that other namespaces have.
	NoNearCache bool
	// MaxStale is how old a copy may be that answers a Get with IgnoreCAS. 0 is never stale.
	MaxStale time.Duration
	// Shares, unless nil, are the rules that a Sharer is to follow.
	Shares *Shares
}

// Cap shortens each lifetime that op gives to MaxTTL, and gives that in place of none.
func (t *Terms) Cap(op *Op) {
	if t.MaxTTL == 0 {
		return
	}
	if op.Verb == Delete && op.Options&(DropValue|WithTTL) == DropValue {
		op.Options, op.TTL = op.Options|WithTTL, 0 // The empty item would never expire.
	}
	if op.Verb == Set || op.Options.Has(WithTTL) {
		op.TTL = op.TTL.atMost(t.MaxTTL)
	}
	if op.Options.Has(WithVivify) {
		op.Vivify = op.Vivify.atMost(t.MaxTTL)
	}
}

func (e Expiry) atMost(seconds int64) Expiry {
	lifetime := int64(e)
	if e > MaxRelativeExpiry {
		lifetime -= time.Now().Unix()
	}
	switch {
	case e != 0 && lifetime <= seconds:
		return e
	case Expiry(seconds) > MaxRelativeExpiry:
		return Expiry(time.Now().Unix() + seconds)
	}
	return Expiry(seconds)
}

// DefaultTimeout bounds a Batch without a Timeout.
const DefaultTimeout = 2 * time.Second

// Encoding is how items are written, in a store that has several ways. Such a
// store reads all of them.
type Encoding uint8

// The encodings.
const (
	Raw     Encoding = iota // a hash that holds the value as it is
	Hex                     // a hash that holds the value in hex
	Compact                 // a string with a binary header
)

// EncodingNames has each Encoding's name, as the setting value_encoding takes it.
var EncodingNames = [...]string{Raw: "raw", Hex: "hex", Compact: "compact"}

func (e Encoding) String() string { return EncodingNames[e] }
