package lend

import "testing"

func TestClassesFitAndWasteLittle(t *testing.T) {
	sizes := map[int]int{}
	for n := 2 * perDoubling; n <= 1<<maxBits; n++ {
		index, size := class(n)
		if again, _ := class(size); size < n || size-n > n/perDoubling || again != index || index >= len(Pool{}) {
			t.Fatalf("%d bytes get the class %d of %d bytes, which goes back to %d", n, index, size, again)
		}
		if known, ok := sizes[index]; ok && known != size {
			t.Fatalf("the class %d has %d bytes, and %d", index, known, size)
		}
		sizes[index] = size
	}
}
