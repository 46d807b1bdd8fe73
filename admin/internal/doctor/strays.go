package doctor

import "fmt"

func checkStrays(p Process, f *findings) {
	if len(p.Strays) > 0 {
		f.add(warning, p.Name, fmt.Sprintf("in the last hour it found something other than an item under %+.300q. Memcached clients miss such keys and overwrite them, "+
			"so a lock holds against one kind of client only", p.Strays),
			"If Redis clients write them, give those keys a prefix outside rc: with 'rcctl share add'")
	}
}
