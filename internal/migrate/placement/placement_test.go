package placement

import (
	"fmt"
	"hash/crc32"
	"slices"
	"testing"
)

// That the schemes are the clients' is tested in integration/clients.

func TestHashesOfApple(t *testing.T) {
	for want, h := range map[uint32]hash{
		2297466611: oneAtATime[int8], 3195025439: md5Head, 2838417488: crc32.ChecksumIEEE,
		10542: crc15, 1488911807: fnv1a[int8](fnv64Start, fnv64Prime), 93029210: javaHash,
	} {
		if got := h([]byte("apple")); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}

func pool(n int) []Server {
	servers := make([]Server, n)
	for i := range servers {
		servers[i].Addr = fmt.Sprintf("cache%d:%d", i+8, 11211+i%2)
	}
	return servers
}

func TestKetamaRoundsAsCDoes(t *testing.T) {
	for n, want := range map[int]int{3: 40, 24: 40, 25: 39, 47: 39, 50: 39} {
		if got := roundedDigests(pool(n), 1); got != want {
			t.Errorf("%d servers: %d digests each, want %d", n, got, want)
		}
	}
}

func mustNew(t *testing.T, rules Rules, servers []Server) *Placement {
	t.Helper()
	p, err := New(rules, servers)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestEverySchemeOfTheSecondReleaseIsKnown(t *testing.T) {
	if known := slices.DeleteFunc(slices.Clone(schemes()), func(s declared) bool { return !s.name.inSecondRelease() }); len(known) != 26 {
		t.Errorf("%d of its 26 schemes are known", len(known))
	}
}

func TestPlaceDoesNotAllocate(t *testing.T) {
	key := []byte("app:some-key")
	for _, s := range schemes() {
		p := mustNew(t, Rules{s.name + "+{}", "app:", []Group{phpSessions}}, pool(3))
		if n := testing.AllocsPerRun(10, func() { p.Place(key) }); n > 0 {
			t.Errorf("%s allocates %v times", s.name, n)
		}
	}
}

func TestCutOptions(t *testing.T) {
	for text, want := range map[string]Server{
		"a:1": {Addr: "a:1"}, "[::1]:1*3": {Addr: "[::1]:1", Weight: 3}, "a:1*2=b/c:1": {Addr: "a:1", Weight: 2, Name: "b/c:1"},
	} {
		if got, err := CutOptions(text); got != want || err != nil || got.String() != text {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"a:1*", "a:1*0", "a:1*-1", "a:1*99999999", "a:1="} {
		if _, err := CutOptions(text); err == nil {
			t.Errorf("%s was accepted", text)
		}
	}
}
