package memcache

import (
	"fmt"
	"net/url"
	"strings"
)

// Memcached 1.6.19 to 1.6.25 crash if a dump ends with lines in its buffer, and the client
// has gone since the last write. No client can rule that out, since it may be killed.
//
// But a walk of the hash table also writes after each bucket that brings the unwritten
// items past 16, and that write survives a client's leaving. So with 17 items in the last
// bucket, nothing is left for the end.

// Scratch begins the keys that are stored on another's server to check or protect it.
// No dump reports them.
const Scratch = "redcouch:probe:"

var listedScratch = "key=" + url.QueryEscape(Scratch)

// padding has 17 endings for each of memcached's hashes: murmur3, jenkins and xxh3. After
// Scratch, each gives a hash whose low 26 bits are all set. That is the last bucket in a
// table of up to 100 million items.
var padding = strings.Fields("07e6f5ee 142d5ca3 1448a82f 186db9b2 18ba665d 1b2a12bf 20c1ed6b 21a83438 2bb4aa2e " +
	"2ed84e9c 2f251eb4 305f3ada 3244ae5b 32e7e4cb 3ee71353 40526b47 4204ce55 " +
	"10974854 1af8d113 2244ada3 24a74135 2a3bae86 31c2897c 3461c84d 36ca16a0 37af599b " +
	"3a40eb4b 3c199715 3ccbe2d5 43fc1b82 442d00ce 47834c60 49be2d49 4a3b494e " +
	"04428ca4 0a039f07 0db930b1 102ee3ea 125a60dd 15162030 162cc142 18c14603 1a7d71f6 " +
	"2101ef63 25c8264f 2946443b 2a2132d0 33ac7e70 3d20de17 436e096f 459d0a02 ")

// paddingSeconds outlasts any dump. The items are not deleted, since another dump may be about to rely on them.
const paddingSeconds = 3600

func (v Version) crashesAtEndOfDump() bool { return v.Before(1, 6, 26) && !v.Before(1, 6, 19) }

func (c *Conn) padLastBucket() error {
	var sets []byte
	for _, ending := range padding {
		sets = fmt.Appendf(sets, "set %s%s 0 %d 0\r\n\r\n", Scratch, ending, paddingSeconds)
	}
	return c.Exchange(sets, func() error {
		for range padding {
			if line, err := c.Line(); err != nil {
				return err
			} else if line != "STORED" {
				return fmt.Errorf("%w: this version can crash in a dump unless it takes %d scratch keys, and it said %.100q. Make room on it", ErrNoDump, len(padding), line)
			}
		}
		return nil
	})
}
