package placement

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// That the schemes are the clients' is tested in integration/clients.

func TestHashesOfApple(t *testing.T) {
	for want, h := range map[uint32]hash{
		2297466611: oneAtATime[int8], 3195025439: md5Head, 2838417488: crc32.ChecksumIEEE,
		10542: crc15, 1488911807: fnv1a64[int8], 93029210: javaHash,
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

func mustNew(t *testing.T, scheme Scheme, servers []Server, prefix string) *Placement {
	t.Helper()
	p, err := New(scheme, servers, prefix)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// fill places n keys, of which every strayEvery-th is on the wrong server.
func fill(p *Placement, servers, n int, prefix string, strayEvery int) Sample {
	random, sample := rand.New(rand.NewPCG(1, 2)), make(Sample, servers)
	for i := range n {
		key := fmt.Appendf(nil, "%s%xü", prefix, random.Uint64()>>(i%40))
		server := p.Place(key)
		if (i+1)%strayEvery == 0 {
			server = (server + 1) % servers
		}
		sample[server] = append(sample[server], key)
	}
	return sample
}

func TestEachSchemeIsDetectedAmongLeftovers(t *testing.T) {
	servers := pool(5)
	servers[1].Weight = 2
	for _, r := range rules() {
		for _, prefix := range []string{"", "app:"} {
			p := mustNew(t, r.scheme, servers, prefix)
			match, err := Detect(servers, fill(p, len(servers), 200, "app:", 40), "", "")
			if err != nil || match.Prefix != prefix {
				t.Fatalf("%s with the prefix %q: got %+v, %v", r.scheme, prefix, match, err)
			}
			// Some schemes are the same under two names.
			found := mustNew(t, match.Scheme, servers, match.Prefix)
			if score := found.score(sightings(fill(p, len(servers), 600, "app:other", 1000))); score != 1 {
				t.Errorf("%s was taken for %s, which finds %.2f of its keys", r.scheme, match.Scheme, score)
			}
		}
	}
}

func TestDetectSaysWhatToDo(t *testing.T) {
	servers := pool(3)
	reversed, heavy := slices.Clone(servers), slices.Clone(servers)
	slices.Reverse(reversed)
	heavy[0].Weight = 2
	filled := func(scheme Scheme, servers []Server, n, strayEvery int) Sample {
		return fill(mustNew(t, scheme, servers, ""), 3, n, "", strayEvery)
	}
	backwards := filled("gomemcache", reversed, 300, 1000)
	slices.Reverse(backwards)
	for name, c := range map[string]struct {
		sample Sample
		named  Scheme
		want   string
	}{
		"few keys":              {filled("dalli", servers, 20, 1000), "", "too few"},
		"few keys, named":       {filled("dalli", servers, 20, 1000), "dalli", ""},
		"another order":         {backwards, "", "listed as cache10:11211,cache9:11212,cache8:11211"},
		"a weight left out":     {filled("dalli", heavy, 300, 1000), "", "ADDRESS*WEIGHT=NAME"},
		"many leftovers":        {filled("dalli", servers, 300, 5), "", "the best, dalli, explains 80%"},
		"many leftovers, named": {filled("dalli", servers, 300, 5), "dalli", ""},
		"named wrongly":         {filled("dalli", servers, 300, 1000), "memjs", "they fit --placement dalli"},
		"an unknown name":       {nil, "ketama", "libmemcached-ketama"},
	} {
		_, err := Detect(servers, c.sample, c.named, "")
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
	if _, err := Detect(servers[:1], nil, "", ""); err != nil {
		t.Errorf("a single server: %v", err)
	}
	if _, err := Detect(nil, nil, "", ""); err == nil {
		t.Error("a pool without servers was accepted")
	}
}

func TestPlaceDoesNotAllocate(t *testing.T) {
	key := []byte("app:some-key")
	for _, r := range rules() {
		p := mustNew(t, r.scheme, pool(3), "app:")
		if n := testing.AllocsPerRun(10, func() { p.Place(key) }); n > 0 {
			t.Errorf("%s allocates %v times", r.scheme, n)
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
