package digits

import (
	"strconv"
	"testing"
)

func TestAppendAgreesWithStrconv(t *testing.T) {
	for n := range uint64(20_000) {
		for _, n := range []uint64{n, n << 32, ^n} {
			if got, want := string(Append([]byte("="), n)), "="+strconv.FormatUint(n, 10); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	}
}
