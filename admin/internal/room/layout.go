package room

import (
	"context"
	"fmt"
	"math/bits"
	"strconv"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

// Layout is what decides how many bytes an item takes in one Redis.
type Layout struct {
	// packed is the longest field that a hash keeps in a single allocation.
	packed int
	// lean says that it keeps a key inside its value's object, as Redis 8.2 and
	// Valkey 8.1 began to.
	lean bool
}

func readLayout(ctx context.Context, m routing.Master, redisVersion, valkeyVersion string) Layout {
	l := Layout{packed: 64, lean: atLeast(redisVersion, 8, 2) || atLeast(valkeyVersion, 8, 1)}
	// Every version knows the setting's old name. A service may hide it.
	for _, value := range m.Client.ConfigGet(ctx, "hash-max-ziplist-value").Val() {
		l.packed, _ = strconv.Atoi(value)
	}
	return l
}

func atLeast(version string, major, minor int) bool {
	var has [2]int
	_, _ = fmt.Sscanf(version, "%d.%d", &has[0], &has[1]) // Anything else counts as old.
	return has[0] > major || has[0] == major && has[1] >= minor
}

// Bytes returns about what one pulled item adds to used_memory. It keeps its old CAS,
// and so needs a birth beside that. The size of the key is that in Redis.
func (l Layout) Bytes(encoding store.Encoding, keySize, valueSize int, expires bool) uint64 {
	// Besides its key and value, an item has an object, and an entry in one table
	// or in two. A large hash is a table of its own.
	fixed, expiry, table := 58+allocation(keySize+3), 42, 384
	if l.lean {
		fixed, expiry, table = 8+allocation(keySize+28), 20, 200
	}
	if expires {
		fixed += expiry
	}
	if encoding == store.Hex {
		valueSize *= 2
	}
	switch {
	case encoding == store.Compact:
		return uint64(fixed + allocation(valueSize+28))
	case valueSize <= l.packed:
		return uint64(fixed + allocation(valueSize+52))
	}
	return uint64(fixed + table + allocation(valueSize+6))
}

// allocation rounds up as jemalloc does: to 16 bytes, or to four sizes in each doubling.
func allocation(size int) int {
	step := max(1<<bits.Len(uint(size-1))/8, 16)
	return (size + step - 1) / step * step
}
