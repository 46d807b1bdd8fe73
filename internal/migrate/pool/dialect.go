package pool

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// Dialect is a way to put operations to a server. Its name is stored.
type Dialect string

// The dialects. A server has at most one of the first three, each of which adds to
// the one before it.
const (
	// Text is the classic commands, which even twemproxy passes on.
	Text Dialect = "text"
	// EarlyMeta is that of memcached 1.6.0 to 1.6.9. Their ms takes its length as a
	// flag, and runs the value as a command if it does not. So it is never sent.
	EarlyMeta Dialect = "early-meta"
	// Meta has every meta command.
	Meta Dialect = "meta"
	// Binary is all that a memcached with SASL speaks.
	Binary Dialect = "binary"
)

// Known reports whether d is one of the dialects.
func (d Dialect) Known() bool { return d == Text || d == Binary || d.TellsTTL() }

// TellsTTL reports whether a read can give an item's remaining time.
func (d Dialect) TellsTTL() bool { return d == EarlyMeta || d == Meta }

// ability is a set of things that a server's text protocol can do, beyond the
// commands that every server and proxy has.
type ability uint32

const (
	controlBytes ability = 1 << iota // in a key. mcrouter hangs up on them.
	joinedGets                       // A proxy fails them all for one dead server.
	getAndTouch
	metaReads    // mg, md and ma
	metaStores   // ms, and keys in base64
	metaCompares // md with a CAS, and the CAS that ms made
	metaRewrites // the flags E and x
)

// arrivals has the release of memcached that brought each ability.
var arrivals = []struct {
	ability
	minor, patch int
}{
	{getAndTouch, 5, 3}, {metaReads, 6, 0}, {metaStores, 6, 10}, {metaCompares, 6, 13}, {metaRewrites, 6, 27},
}

// abilities returns what both the proven dialects and the version allow.
func (id Identity) abilities() ability {
	var can ability
	if !strings.Contains(string(id.Version), "mcrouter") {
		can |= controlBytes
	}
	// No proxy has both protocols.
	if slices.Contains(id.Dialects, Binary) {
		can |= joinedGets | getAndTouch
	}
	switch id.Dialects[0] {
	case Meta:
		can |= getAndTouch | metaReads | metaStores | metaCompares | metaRewrites
	case EarlyMeta:
		can |= getAndTouch | metaReads
	}
	for _, a := range arrivals {
		if id.Version.Before(1, a.minor, a.patch) {
			can &^= a.ability
		}
	}
	return can
}

// names reports whether a classic command can name key.
func (can ability) names(key []byte) bool {
	if can&controlBytes == 0 {
		return !slices.ContainsFunc(key, func(c byte) bool { return c <= ' ' || c == 0x7f })
	}
	return !memcache.NeedsEncoding(key)
}

// namesInMeta reports whether a meta command can name key.
func (can ability) namesInMeta(key []byte) bool {
	return can&metaReads != 0 && (can.names(key) || can&metaStores != 0 && memcache.FitsMeta(key))
}

// way is how one operation reaches its server.
type way struct {
	link *link
	// uses is what the request takes of the text protocol's abilities.
	uses ability
}

// noreply is a key that needs care. Newer versions of memcached take it for the option at
// the end of a delete, and their proxy at the end of a get. They then send no reply, which
// would put the link out of step.
const noreply = "noreply"

var errKey = errors.New("the key's memcached cannot be asked for a key with these bytes")

// metaWishes are the options that only a meta command fulfils, and that an
// operation can do without.
const metaWishes = store.Leases | store.WantTTL | store.WantAccess | store.NoBump

// choose finds the way in which the server's own clients would send op. The same
// words differ in meaning between the protocols: an ms that is refused drops the
// item, where add or append leaves it.
func (s *server) choose(op *store.Op) (way, error) {
	can := s.abilities()
	classic := way{s.text, 0}
	if op.Verb == store.Get && op.Options.Has(store.WithTTL) {
		classic.uses = can & getAndTouch
	}
	inText := s.text != nil && can.names(op.Key) && textSays(op)
	if inText && textTells(op) && string(op.Key) != noreply {
		return classic, nil
	}
	inBinary := s.binary != nil && binarySays(op)
	wishes := op.Options.Has(metaWishes) || op.Verb == store.Set && op.Options.Has(store.WantSize)
	switch uses := metaUses(op); {
	case inBinary && !wishes:
		return way{link: s.binary}, nil
	case anySays(op) && can.namesInMeta(op.Key) && uses&^can == 0:
		return way{s.text, uses}, nil
	case inBinary && (op.Writes() || !inText):
		return way{link: s.binary}, nil
	case inText:
		return classic, nil
	case !s.names(op.Key):
		return way{}, errKey
	case !anySays(op):
		return way{}, fmt.Errorf("%w: the key's memcached has no locks, and no writes that keep the expiry", store.ErrRefused)
	}
	return way{}, fmt.Errorf("%w: the key's memcached does not have this command or flag", store.ErrRefused)
}

func (s *server) abilities() ability { return ability(s.can.Load()) }

// names reports whether any request can name key.
func (s *server) names(key []byte) bool {
	can := s.abilities()
	return s.binary != nil || can.names(key) || can.namesInMeta(key)
}

// anySays is false of what only Couchbase has.
func anySays(op *store.Op) bool {
	return op.Verb != store.Lock && op.Verb != store.Unlock && !op.Options.Has(store.KeepTTL)
}

// comparesCAS reports whether op depends on the item's CAS. An add never does,
// and to appends and counters 0 means any CAS.
func comparesCAS(op *store.Op) bool {
	anyCAS := op.Compare == 0 && (op.Verb == store.Arithmetic || op.Mode == store.Append || op.Mode == store.Prepend)
	return op.Options.Has(store.WithCompare) && op.Mode != store.Add && !anyCAS
}

// dropsValue reports whether op is a delete that only empties the item. On a counter, the
// option DropValue means no padding instead.
func dropsValue(op *store.Op) bool { return op.Verb == store.Delete && op.Options.Has(store.DropValue) }
