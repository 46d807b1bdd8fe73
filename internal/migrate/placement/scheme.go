package placement

import (
	"hash/crc32"
	"slices"
	"strings"
	"sync"
)

// Scheme names one way to place keys. The names are stored, and users type them.
// A name may end in a hash tag, as twemproxy-ketama+{} does.
type Scheme string

// cutTag returns the scheme without its hash tag, and the tag's two characters.
func (s Scheme) cutTag() (Scheme, string) {
	if at := len(s) - len("+{}"); at > 0 && s[at] == '+' {
		return s[:at], string(s[at+1:])
	}
	return s, ""
}

// declared is a Scheme and the way to build it.
type declared struct {
	name  Scheme
	build builder
}

type builder func([]Server) picker

// usual are the clients as they come.
func usual() []declared {
	return []declared{
		{"libmemcached", inOrder(oneAtATime[int8])},
		{"libmemcached-consistent", cConsistent(oneAtATime[int8])},
		{"libmemcached-ketama", cKetama(md5Head)},
		{"twemproxy-ketama", cKetama(fnv1a[int8](fnv64Start, fnv64Prime))},
		{"twemproxy-modula", modula(fnv1a[int8](fnv64Start, fnv64Prime))},
		{"spymemcached", inOrder(javaHash)},
		{"spymemcached-ketama", func(s []Server) picker { return ketama(s, Server.javaName, javaDigests).next(md5Head) }},
		{"dalli", dalli},
		{"pymemcache", func(s []Server) picker { return rendezvous(s, false) }},
		{"pymemcache-bytes", func(s []Server) picker { return rendezvous(s, true) }},
		{"gomemcache", inOrder(crc32.ChecksumIEEE)},
		{"python-memcached", byWeight(notZero(crc15))},
		{"memjs", inOrder(javaHashAbs)},
		{"python-memcached-1.60", byWeight(crc15)},
		{"php-memcache", func(s []Server) picker { return phpMemcache(s, crc32.ChecksumIEEE) }},
		{"jump", func(s []Server) picker { return jump(weighted(s, naturally(s))) }},
		{"mcrouter-ch3", ch3},
	}
}

// cHash is a hash of twemproxy or libmemcached. It has a second form if it
// treats bytes from 0x80 differently on ARM.
type cHash struct {
	name     Scheme
	x86, arm hash
}

func cHashes() []cHash {
	return []cHash{
		{"md5", md5Head, nil},
		{"crc32a", crc32.ChecksumIEEE, nil},
		{"one_at_a_time", oneAtATime[int8], oneAtATime[uint8]},
		{"fnv1a_64", fnv1a[int8](fnv64Start, fnv64Prime), fnv1a[uint8](fnv64Start, fnv64Prime)},
		{"fnv1_64", fnv1[int8](fnv64Start, fnv64Prime), fnv1[uint8](fnv64Start, fnv64Prime)},
		{"fnv1a_32", fnv1a[int8](fnv32Start, fnv32Prime), fnv1a[uint8](fnv32Start, fnv32Prime)},
		{"fnv1_32", fnv1[int8](fnv32Start, fnv32Prime), fnv1[uint8](fnv32Start, fnv32Prime)},
		{"crc32", crc15, nil},
		{"crc16", crc16, nil},
		{"hsieh", hsieh[int8], hsieh[uint8]},
		{"murmur", murmur2, nil},
		{"murmur3", seededMurmur3, nil},
		{"jenkins", jenkins, nil},
	}
}

// schemes adds the clients' options to the usual ones. Where two fit a pool
// equally well, the earlier is the likelier.
var schemes = sync.OnceValue(func() []declared {
	phpFNV := fnv1a[int8](fnv32Start, fnv32Prime)
	all := append(usual(),
		declared{"gomemcache-weighted", byWeight(crc32.ChecksumIEEE)},
		declared{"jump-unsorted", func(s []Server) picker { return jump(weighted(s, listed(s))) }},
		declared{"php-memcache-fnv", func(s []Server) picker { return phpMemcache(s, phpFNV) }},
		declared{"php-memcache-standard", byWeight(notZero(crc15))},
		declared{"php-memcache-standard-fnv", byWeight(notZero(top15(phpFNV)))})
	var arm []declared
	for _, family := range []struct {
		name, hash Scheme // which its name leaves out
		lacks      []Scheme
		build      func(hash) builder
	}{
		{"libmemcached", "one_at_a_time", []Scheme{"crc32a", "crc16"}, inOrder},
		{"libmemcached-consistent", "one_at_a_time", []Scheme{"crc32a", "crc16"}, cConsistent},
		{"twemproxy-ketama", "fnv1a_64", []Scheme{"murmur3"}, cKetama},
		{"twemproxy-modula", "fnv1a_64", []Scheme{"murmur3"}, modula},
		{"libmemcached-ketama", "md5", []Scheme{"crc32a", "crc16"}, cKetama},
	} {
		for _, h := range slices.DeleteFunc(cHashes(), func(h cHash) bool { return slices.Contains(family.lacks, h.name) }) {
			name := family.name
			if h.name != family.hash {
				name += "-" + h.name
				all = append(all, declared{name, family.build(h.x86)})
			}
			if h.arm != nil {
				arm = append(arm, declared{name + "-arm", family.build(h.arm)})
			}
		}
	}
	return append(all, arm...)
})

// inSecondRelease reports whether every node that can migrate knows s.
func (s Scheme) inSecondRelease() bool {
	return s == "" || slices.Contains(strings.Fields(`libmemcached libmemcached-arm libmemcached-consistent libmemcached-consistent-arm
		libmemcached-ketama spymemcached spymemcached-ketama dalli pymemcache pymemcache-bytes gomemcache python-memcached memjs
		twemproxy-ketama twemproxy-ketama-md5 twemproxy-ketama-crc32a twemproxy-ketama-one_at_a_time twemproxy-ketama-arm
		twemproxy-ketama-one_at_a_time-arm twemproxy-modula twemproxy-modula-md5 twemproxy-modula-crc32a twemproxy-modula-one_at_a_time
		twemproxy-modula-arm twemproxy-modula-one_at_a_time-arm twemproxy-modula-crc32`), string(s))
}

// Usual names the clients as they come.
func Usual() (names []string) {
	for _, s := range usual() {
		names = append(names, string(s.name))
	}
	return names
}

func usualNames() string { return strings.Join(Usual(), ", ") }

// inOrder is modulo over the servers as listed, whatever their weights.
func inOrder(h hash) builder { return func(s []Server) picker { return modulo(h, listed(s)) } }

func byWeight(h hash) builder {
	return func(s []Server) picker { return modulo(h, weighted(s, listed(s))) }
}

func modula(h hash) builder {
	return func(s []Server) picker { return modulo(h, weighted(s, byName(s))) }
}

func cConsistent(h hash) builder { return func(s []Server) picker { return consistent(s, h) } }

func cKetama(h hash) builder {
	return func(s []Server) picker { return ketama(s, Server.shortName, roundedDigests).next(h) }
}
