package memcache

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// Every 1.6 walks its hash table in the same order, so one that would not crash can show this.
func TestADumpThatCouldCrashEndsWithThePadding(t *testing.T) {
	t.Parallel()
	const items = 5000
	for _, hash := range []string{"murmur3", "jenkins", "xxh3"} {
		behind := harness.StartMemcached(t, "-t", "1", "-o", "hashpower=20,hash_algorithm="+hash)
		c, err := Endpoint{Addr: behind.Addr}.Connect(t.Context(), Options{Timeout: harness.Patience})
		must.Succeed(t, err)
		defer c.Close()
		var sets strings.Builder
		for i := range items {
			fmt.Fprintf(&sets, "set key%d 0 0 0 noreply\r\n\r\n", i)
		}
		_, err = c.Ask(sets.String() + "mn")
		must.Succeed(t, err)

		fragile := Endpoint{Addr: harness.StartImpostor(t, harness.Manner{Version: "1.6.22"}, behind.Addr).Addr}
		dump, err := fragile.EachKey(t.Context(), DumpOptions{Timeout: harness.Patience}, func(Listed) error { return nil })
		must.Succeed(t, err)
		must.Equal(t, dump.Count, items)

		var last int
		for line, err := new(Dump).start(t.Context(), c, ""); line != "END"; line, err = c.Line() {
			must.Succeed(t, err)
			if last++; !strings.HasPrefix(line, listedScratch) {
				last = 0
			}
		}
		if last < 17 {
			t.Errorf("with %s, the dump ends with %d scratch keys", hash, last)
		}
	}
}
