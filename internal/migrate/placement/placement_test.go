package placement

import (
	"fmt"
	"hash/crc32"
	"strings"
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

// These clients are not in Debian. Each sum is of the servers that its own code
// chose: dskit's selector, mcrouter's furc_hash, and python-memcached 1.60.
func TestSchemesWhoseClientsAreNotInstalled(t *testing.T) {
	for scheme, want := range map[Scheme]uint32{"jump": 0x955c298d, "mcrouter-ch3": 0x392ac493, "python-memcached-1.60": 0x9f1e0c05} {
		var chosen []byte
		for _, n := range []int{2, 3, 5, 17, 200} {
			list := make([]Server, n)
			for i := range list {
				list[i].Addr = fmt.Sprintf("127.0.0.%d:11211", n-i)
			}
			if list[1].Weight = 2; scheme == "jump" {
				list = append(list, list[0]) // which its clients drop
			}
			p := mustNew(t, Rules{Scheme: scheme}, list)
			for i := range 20_000 {
				chosen = append(chosen, byte(p.Place(fmt.Appendf(nil, "key:%dü", i*i))))
			}
		}
		if crc32.ChecksumIEEE(chosen) != want {
			t.Errorf("%s places keys elsewhere", scheme)
		}
	}
}

func TestMcrouterHashesOnlyPartOfAKey(t *testing.T) {
	for key, want := range map[string]string{"a|#|b": "a", "/us/east/a/b|#|": "a/b", "/us/a": "/us/a", "a|b": "a|b"} {
		if got := string(routedPart([]byte(key))); got != want {
			t.Errorf("of %q it is %q, want %q", key, got, want)
		}
	}
}

func TestABadConfigurationOfTwemproxyIsNamed(t *testing.T) {
	const servers = "  servers: [a:1:1, b:1:1]\n"
	for config, want := range map[string]string{
		"":                                       "no memcached pool",
		"- a":                                    "no configuration of twemproxy",
		"p:\n  redis: true\n" + servers:          "no memcached pool",
		"p:\n  distribution: random\n" + servers: "only ketama and modula",
		"p:\n  hash: sha\n" + servers:            "none of twemproxy's",
		"p:\n  hash_tag: x\n" + servers:          "two characters",
		"p:\n  servers: [a:1]":                   "HOST:PORT:WEIGHT",
		"p:\n  servers: [a:1:0]":                 "weight",
		"p:\n  listen: a:1":                      "no server",
	} {
		if _, _, err := ReadTwemproxy(config, ""); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", config, err, want)
		}
	}
}
