package client

import (
	"strconv"
	"testing"
)

// TestPlacementIsFixed guards the keys of programs that share memcached
// servers across versions of this package.
func TestPlacementIsFixed(t *testing.T) {
	c, err := New(Config{Addrs: []string{"cache3:11211", "cache1:11211", "cache2:11211"}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	var shares [3]int
	for i := range 30_000 {
		key := "user:" + strconv.Itoa(i)
		at := place(c.seeds, key)
		shares[at]++
		if at < 2 && place(c.seeds[:2], key) != at {
			t.Fatalf("%s moved when another server left", key)
		}
	}
	if want := [3]int{9879, 10144, 9977}; shares != want {
		t.Errorf("the servers get %v keys, want %v", shares, want)
	}
}
