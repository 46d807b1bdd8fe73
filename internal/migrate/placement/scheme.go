package placement

import (
	"hash/crc32"
	"strings"
)

// Scheme names one way to place keys. The names are stored, and users type them.
type Scheme string

// rule declares a Scheme.
type rule struct {
	scheme Scheme
	build  func([]Server) picker
}

// usualRules are the clients as they come.
func usualRules() []rule {
	return []rule{
		{"libmemcached", inOrder(oneAtATime[int8])},
		{"libmemcached-consistent", func(s []Server) picker { return consistent(s, oneAtATime[int8]) }},
		{"libmemcached-ketama", cKetama(md5Head)},
		{"twemproxy-ketama", cKetama(fnv1a64[int8])},
		{"twemproxy-modula", modula(fnv1a64[int8])},
		{"spymemcached", inOrder(javaHash)},
		{"spymemcached-ketama", func(s []Server) picker { return ketama(s, Server.javaName, javaDigests).next(md5Head) }},
		{"dalli", dalli},
		{"pymemcache", func(s []Server) picker { return rendezvous(s, false) }},
		{"pymemcache-bytes", func(s []Server) picker { return rendezvous(s, true) }},
		{"gomemcache", inOrder(crc32.ChecksumIEEE)},
		{"python-memcached", func(s []Server) picker { return modulo(crc15NotZero, weighted(s, listed(s))) }},
		{"memjs", inOrder(javaHashAbs)},
	}
}

// rules adds twemproxy's other hashes, and the C libraries on ARM. Where two
// fit a pool equally well, the earlier is the likelier.
func rules() []rule {
	all := usualRules()
	for _, h := range []struct {
		suffix Scheme
		hash   hash
	}{
		{"md5", md5Head}, {"crc32a", crc32.ChecksumIEEE}, {"one_at_a_time", oneAtATime[int8]},
		{"arm", fnv1a64[uint8]}, {"one_at_a_time-arm", oneAtATime[uint8]},
	} {
		all = append(all, rule{"twemproxy-ketama-" + h.suffix, cKetama(h.hash)}, rule{"twemproxy-modula-" + h.suffix, modula(h.hash)})
	}
	return append(all,
		rule{"twemproxy-modula-crc32", modula(crc15)}, // on a ring, 15 bits would reach only one server
		rule{"libmemcached-arm", inOrder(oneAtATime[uint8])},
		rule{"libmemcached-consistent-arm", func(s []Server) picker { return consistent(s, oneAtATime[uint8]) }})
}

func usualSchemes() string {
	var names []string
	for _, r := range usualRules() {
		names = append(names, string(r.scheme))
	}
	return strings.Join(names, ", ")
}

// inOrder is modulo over the servers as listed, whatever their weights.
func inOrder(h hash) func([]Server) picker {
	return func(s []Server) picker { return modulo(h, listed(s)) }
}

func modula(h hash) func([]Server) picker {
	return func(s []Server) picker { return modulo(h, weighted(s, byName(s))) }
}

func cKetama(h hash) func([]Server) picker {
	return func(s []Server) picker { return ketama(s, Server.shortName, roundedDigests).next(h) }
}
