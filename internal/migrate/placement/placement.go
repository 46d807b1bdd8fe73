// Package placement tells on which server of a memcached pool a client library
// keeps a key, and finds out from a pool's keys which library filled it.
//
//	key ─▶ without the client's prefix ─▶ hash ─▶ modulo, ring or highest score ─▶ server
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
	prefix []byte
	pick   picker
}

// picker returns the index of a key's server.
type picker func(key []byte) int

// New returns the placement of a client that uses scheme on servers, listed in
// its order. The client puts prefix before its keys and leaves it out of the
// hash. A single server needs no scheme.
func New(scheme Scheme, servers []Server, prefix string) (*Placement, error) {
	if err := checkServers(servers); err != nil {
		return nil, err
	}
	if len(servers) == 1 && scheme == "" {
		return &Placement{pick: func([]byte) int { return 0 }}, nil
	}
	if scheme == "" {
		return nil, errors.New("a pool of several servers needs a placement")
	}
	all := rules()
	i := slices.IndexFunc(all, func(r rule) bool { return r.scheme == scheme })
	if i < 0 {
		return nil, fmt.Errorf("unknown placement %.60q; the usual ones are %s", scheme, usualSchemes())
	}
	return &Placement{[]byte(prefix), all[i].build(servers)}, nil
}

// Place returns the index of key's server. It does not allocate.
func (p *Placement) Place(key []byte) int { return p.pick(bytes.TrimPrefix(key, p.prefix)) }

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
