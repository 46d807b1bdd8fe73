// Package placement tells on which server of a memcached pool a client library
// keeps a key, and finds out from a pool's keys which libraries filled it.
//
//	key ─▶ its group ─▶ without the client's prefix ─▶ hash ─▶ modulo, ring or the like ─▶ server
//
// Only a key's first-choice server is given. A client that fails over leaves
// copies on the others, which go stale once the first is back.
package placement

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Placement places keys in one pool. It is immutable.
type Placement struct {
	// groups has the longest prefix first, and the empty one last.
	groups []placer
	// server has the index of each entry of the list among the distinct servers.
	server []int
}

// placer is a Group, ready for use.
type placer struct {
	prefix, strip []byte
	pick          picker
}

// picker returns the index of a key's entry in the list of servers.
type picker func(key []byte) int

// New returns the placement of clients that follow rules, and list the servers in
// this order. A single server needs no rules.
func New(rules Rules, list []Server) (*Placement, error) {
	if err := checkServers(list); err != nil {
		return nil, err
	}
	return newPickers(list).placement(rules)
}

// Place returns the index of key's server among the Distinct ones. It does not allocate.
func (p *Placement) Place(key []byte) int {
	g := &p.groups[p.group(key)]
	return p.server[g.pick(bytes.TrimPrefix(key, g.strip))]
}

func (p *Placement) group(key []byte) (i int) {
	for !bytes.HasPrefix(key, p.groups[i].prefix) {
		i++
	}
	return i
}

// pickers builds each scheme once for a list of servers.
type pickers struct {
	list    []Server
	server  []int
	servers int
	built   map[Scheme]picker
}

func newPickers(list []Server) *pickers {
	distinct, server := Distinct(list)
	return &pickers{list, server, len(distinct), map[Scheme]picker{}}
}

func (p *pickers) of(scheme Scheme) (picker, error) {
	name, tag := scheme.cutTag()
	pick := p.built[name]
	if pick == nil {
		i := slices.IndexFunc(schemes(), func(s declared) bool { return s.name == name })
		switch {
		case name == "" && p.servers == 1:
			return func([]byte) int { return 0 }, nil
		case name == "":
			return nil, errors.New("a pool of several servers needs a placement")
		case i < 0:
			return nil, fmt.Errorf("unknown placement %.60q; the usual ones are %s", scheme, usualNames())
		}
		pick = schemes()[i].build(p.list)
		p.built[name] = pick
	}
	if tag == "" {
		return pick, nil
	}
	return func(key []byte) int { return pick(tagged(key, tag)) }, nil
}

func (p *pickers) placement(rules Rules) (*Placement, error) {
	placement := &Placement{server: p.server}
	for _, g := range rules.all() {
		pick, err := p.of(g.Scheme)
		if err != nil {
			return nil, err
		}
		placement.groups = append(placement.groups, placer{[]byte(g.Prefix), []byte(rules.stripOf(g)), pick})
	}
	return placement, nil
}

// tagged returns what twemproxy hashes: the text between the tag's two
// characters, or the whole key if there is none.
func tagged(key []byte, tag string) []byte {
	if open := bytes.IndexByte(key, tag[0]); open >= 0 {
		if size := bytes.IndexByte(key[open+1:], tag[1]); size > 0 {
			return key[open+1:][:size]
		}
	}
	return key
}

// modulo takes the key's hash as an index into a list of server indexes.
func modulo(h hash, slots []int) picker {
	return func(key []byte) int { return slots[h(key)%uint32(len(slots))] }
}

// listed is the indexes of servers, in order.
func listed(servers []Server) []int {
	indexes := make([]int, len(servers))
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}

// weighted repeats each of the indexes by its server's weight.
func weighted(servers []Server, indexes []int) (slots []int) {
	for _, i := range indexes {
		slots = append(slots, slices.Repeat([]int{i}, servers[i].weight())...)
	}
	return slots
}

// byName is the indexes of servers as twemproxy sorts them: shorter names first.
func byName(servers []Server) []int {
	indexes := listed(servers)
	slices.SortFunc(indexes, func(i, j int) int {
		a, b := servers[i].shortName(), servers[j].shortName()
		return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
	})
	return indexes
}
