// Package visitors remembers who has used each namespace, also when their connections
// last only a moment.
//
//	a window ─▶ Visit, of one connection ─▶ now and then ─▶ Book, of the gateway
package visitors

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/store"
)

const (
	// Most bounds a Book. When it is full, the tenth that was seen longest ago goes.
	Most         = 10_000
	mostPrefixes = 8
	// A connection tells the book of each of its first eager windows. After that it tells
	// once in as many, or in a second, and when it ends.
	eager = 64
)

// Who is an address and a user in a namespace.
type Who struct {
	Namespace string `json:"namespace"`
	Address   string `json:"address"` // without the port
	User      string `json:"user,omitempty"`
}

// Visitor is what someone has done.
type Visitor struct {
	Who
	LastSeen time.Time `json:"last_seen"`
	Reads    uint64    `json:"reads"`
	Writes   uint64    `json:"writes"`
	// Prefixes are the commonest of a sample of the keys, in no order.
	Prefixes []Prefix `json:"prefixes,omitempty"`
}

// Prefix is the store.PrefixOf some keys, and an estimate of their operations.
type Prefix struct {
	Text       []byte `json:"text"`
	Operations uint64 `json:"operations"`
}

// count lets a new prefix take over the count of the rarest, so that a common one stays.
func (v *Visitor) count(text []byte, operations uint64) {
	rarest := 0
	for i := range v.Prefixes {
		if p := &v.Prefixes[i]; string(p.Text) == string(text) {
			p.Operations += operations
			return
		} else if p.Operations < v.Prefixes[rarest].Operations {
			rarest = i
		}
	}
	if len(v.Prefixes) < mostPrefixes {
		rarest, v.Prefixes = len(v.Prefixes), append(v.Prefixes, Prefix{})
	}
	p := &v.Prefixes[rarest]
	p.Text, p.Operations = append(p.Text[:0], text...), p.Operations+operations
}

// Record is a copy of a Book.
type Record struct {
	// Since is the time from which nobody is missing.
	Since    time.Time `json:"since"`
	Visitors []Visitor `json:"visitors"`
}

// Book is safe for concurrent use.
type Book struct {
	mu       sync.Mutex
	since    time.Time
	visitors map[Who]*Visitor
}

// NewBook returns an empty Book that begins now.
func NewBook() *Book { return &Book{since: time.Now(), visitors: map[Who]*Visitor{}} }

// find needs the mutex.
func (b *Book) find(who Who) *Visitor {
	if v := b.visitors[who]; v != nil {
		return v
	}
	if len(b.visitors) >= Most {
		byAge := slices.SortedFunc(maps.Values(b.visitors), func(a, b *Visitor) int { return a.LastSeen.Compare(b.LastSeen) })
		for _, old := range byAge[:Most/10] {
			delete(b.visitors, old.Who)
			b.since = old.LastSeen
		}
	}
	b.visitors[who] = &Visitor{Who: who}
	return b.visitors[who]
}

// Record returns all that b knows, in the order of Who.
func (b *Book) Record() Record {
	b.mu.Lock()
	r := Record{Since: b.since, Visitors: make([]Visitor, 0, len(b.visitors))}
	for _, v := range b.visitors {
		copied := Visitor{v.Who, v.LastSeen, v.Reads, v.Writes, nil}
		for _, p := range v.Prefixes {
			copied.count(p.Text, p.Operations)
		}
		r.Visitors = append(r.Visitors, copied)
	}
	b.mu.Unlock()
	slices.SortFunc(r.Visitors, func(a, b Visitor) int {
		return cmp.Or(strings.Compare(a.Namespace, b.Namespace), strings.Compare(a.Address, b.Address), strings.Compare(a.User, b.User))
	})
	return r
}

// Add adds a Record from before b began.
func (b *Book) Add(r Record) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.Since.Before(b.since) {
		b.since = r.Since
	}
	for _, other := range r.Visitors {
		v := b.find(other.Who)
		if v.Reads, v.Writes = v.Reads+other.Reads, v.Writes+other.Writes; other.LastSeen.After(v.LastSeen) {
			v.LastSeen = other.LastSeen
		}
		for _, p := range other.Prefixes {
			v.count(p.Text, p.Operations)
		}
	}
}

// Visit is what one connection has not yet told the book. It belongs to one goroutine.
type Visit struct {
	who           Who
	reads, writes uint32
	windows       uint32
	told, last    time.Duration
}

// Note counts a window, which ran at now by a clock of the caller's.
func (v *Visit) Note(b *Book, ops []store.Op, namespace, remote, user string, now time.Duration) {
	if v.windows == 0 || namespace != v.who.Namespace || user != v.who.User {
		v.End(b, now)
		*v = Visit{who: Who{namespace, hostOf(remote), user}}
	}
	for i := range ops {
		if ops[i].Writes() {
			v.writes++
		} else {
			v.reads++
		}
	}
	if v.windows, v.last = v.windows+1, now; v.windows < eager || v.windows%eager == 0 || now-v.told >= time.Second {
		v.tell(b, ops[int(v.windows/eager)%len(ops)].Key, now)
	}
}

// End tells the book the rest.
func (v *Visit) End(b *Book, now time.Duration) {
	if v.reads+v.writes > 0 {
		v.tell(b, nil, now)
	}
}

func (v *Visit) tell(b *Book, key []byte, now time.Duration) {
	seen := time.Now().Add(v.last - now)
	b.mu.Lock()
	visitor := b.find(v.who)
	if visitor.Reads, visitor.Writes = visitor.Reads+uint64(v.reads), visitor.Writes+uint64(v.writes); seen.After(visitor.LastSeen) {
		visitor.LastSeen = seen
	}
	if prefix := store.PrefixOf(key); len(prefix) > 0 {
		visitor.count(prefix, uint64(v.reads+v.writes))
	}
	b.mu.Unlock()
	v.reads, v.writes, v.told = 0, 0, now
}

// hostOf leaves the address of a Unix socket as it is.
func hostOf(remote string) string {
	if host, _, err := net.SplitHostPort(remote); err == nil && !strings.HasPrefix(remote, address.UnixPrefix) {
		return host
	}
	return remote
}
