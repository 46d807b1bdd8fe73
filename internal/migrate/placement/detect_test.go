package placement

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// client is a library that fills a pool.
type client struct {
	rules  Rules
	format string // of a key, from a random number
	keys   int
	// Every strayEvery-th key is on the wrong server. With replica, each is on the next one too.
	strayEvery int
	replica    bool
}

func (c client) each(t *testing.T, list []Server, visit func(server int, key []byte)) {
	random, place := rand.New(rand.NewPCG(1, uint64(c.keys))), mustNew(t, c.rules, list)
	servers, _ := Distinct(list)
	for i := range c.keys {
		key := fmt.Appendf(nil, c.format, random.Uint64()>>(i%32))
		server := place.Place(key)
		if c.replica {
			visit(server, key)
		}
		if c.replica || c.strayEvery > 0 && (i+1)%c.strayEvery == 0 {
			server = (server + 1) % len(servers)
		}
		visit(server, key)
	}
}

func fill(t *testing.T, list []Server, clients ...client) *Sample {
	sample := new(Sample)
	for _, c := range clients {
		c.each(t, list, sample.Add)
	}
	return sample
}

func TestEachSchemeIsDetectedAmongLeftovers(t *testing.T) {
	servers := pool(5)
	servers[1].Weight = 2
	for i, s := range schemes() {
		t.Run(string(s.name), func(t *testing.T) {
			t.Parallel()
			rules := Rules{Scheme: s.name, Strip: []string{"", "a:"}[i%2]}
			match, err := Detect(servers, fill(t, servers, client{rules: rules, format: "a:%xü", keys: 200, strayEvery: 40}), Rules{})
			if err != nil || len(match.Groups) > 0 {
				t.Fatalf("got %+v, %v", match, err)
			}
			// Some schemes are the same under two names.
			found := mustNew(t, match.Rules, servers)
			client{rules: rules, format: "a:other%xü", keys: 300}.each(t, servers, func(server int, key []byte) {
				if found.Place(key) != server {
					t.Fatalf("%+v was taken for %+v, which misplaces %q", rules, match.Rules, key)
				}
			})
		})
	}
}

func TestGroupsAreJudgedApart(t *testing.T) {
	cache := client{rules: Rules{Scheme: "libmemcached"}, format: "page:%x", keys: 5700, strayEvery: 100}
	sessions := func(n int) client {
		return client{rules: Rules{Scheme: phpSessions.Scheme, Strip: phpSessions.Prefix}, format: "memc.sess.key.%x", keys: n}
	}
	of := func(scheme Scheme, format string, n int) client {
		return client{rules: Rules{Scheme: scheme}, format: format, keys: n}
	}
	php := "--placement libmemcached --placement memc.sess.key.=libmemcached-consistent --strip-prefix memc.sess.key."
	replicated, many := sessions(300), cache
	replicated.replica, many.keys = true, 200_000
	for name, c := range map[string]struct {
		clients []client
		named   []string
		want    string // flags, or words of the error
		doubt   bool
	}{
		"PHP's defaults":            {clients: []client{cache, sessions(300)}, want: php},
		"three sessions":            {clients: []client{cache, sessions(3)}, want: php},
		"mostly sessions":           {clients: []client{of("libmemcached", "page:%x", 100), sessions(5000)}, want: php},
		"only the cache is named":   {clients: []client{cache, sessions(300)}, named: []string{"libmemcached"}, want: php},
		"only sessions":             {clients: []client{sessions(300)}, want: "--placement libmemcached-consistent --strip-prefix memc.sess.key."},
		"one key in 2,000":          {clients: []client{many, of("dalli", "rack:session:%x", 100)}, want: "--placement libmemcached --placement rack:=dalli"},
		"three libraries":           {clients: []client{cache, of("dalli", "rack:%x", 2000), of("jump", "C@%x", 900)}, want: "--placement libmemcached --placement C@=jump --placement rack:=dalli"},
		"a few keys with tags":      {clients: []client{of("twemproxy-ketama+{}", "page:%x", 9000), of("twemproxy-ketama+{}", "page:{%x}:a", 50)}, want: "--placement 'twemproxy-ketama+{}'"},
		"too few to tell":           {clients: []client{cache, of("dalli", "rack:%x", 30)}, want: `begin with "rack:"`, doubt: true},
		"too few, named":            {clients: []client{cache, of("dalli", "rack:%x", 30)}, named: []string{"rack:=dalli"}, want: "--placement libmemcached --placement rack:=dalli"},
		"a group is named wrongly":  {clients: []client{cache, of("dalli", "rack:%x", 300)}, named: []string{"rack:=memjs"}, want: "they fit --placement libmemcached --placement rack:=dalli"},
		"a group without a prefix":  {clients: []client{cache, of("dalli", "%x", 300)}, want: "the keys without a prefix are not", doubt: true},
		"the other group is named":  {clients: []client{cache, of("dalli", "%x", 300)}, named: []string{"page:=libmemcached"}, want: "--placement dalli --placement page:=libmemcached"},
		"ten keys beside sessions":  {clients: []client{of("libmemcached", "page:%x", 10), sessions(500)}, want: php},
		"named wrongly, one prefix": {clients: []client{cache}, named: []string{"dalli"}, want: "they fit --placement libmemcached"},
		"an unknown library":        {clients: []client{cache, {rules: Rules{Scheme: "dalli+@."}, format: "odd:@%x.", keys: 300}}, want: `begin with "odd:"`, doubt: true},
		"replicas":                  {clients: []client{replicated}, want: "keep replicas"},
		"replicas beside a cache":   {clients: []client{cache, replicated}, want: `"memc.sess.key." are on several servers`},
		"replicas, named":           {clients: []client{replicated}, named: []string{"memc.sess.key.=libmemcached-consistent"}, want: "--placement libmemcached-consistent --strip-prefix memc.sess.key. --placement memc.sess.key.=libmemcached-consistent --strip-prefix memc.sess.key."},
		"replicas, another named":   {clients: []client{cache, replicated}, named: []string{"libmemcached"}, want: "keep replicas"},
		"python-memcached 1.59":     {clients: []client{of("python-memcached", "k:%x", 200_000)}, want: "--placement python-memcached"},
		"python-memcached 1.60":     {clients: []client{of("python-memcached-1.60", "k:%x", 200_000)}, want: "--placement python-memcached-1.60"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			named, _ := ParseRules(c.named, nil)
			match, err := Detect(pool(2), fill(t, pool(2), c.clients...), named)
			if got := Quote(match.Flags()...); strings.HasPrefix(c.want, "--") && (got != c.want || err != nil) {
				t.Fatalf("got %s, %v; want %s", got, err, c.want)
			} else if !strings.HasPrefix(c.want, "--") && (!strings.Contains(fmt.Sprint(err), c.want) || errors.Is(err, ErrDoubt) != c.doubt) {
				t.Fatalf("got %s, %v; want %q, and doubt %v", got, err, c.want, c.doubt)
			}
		})
	}
}

func TestDetectSaysWhatToDo(t *testing.T) {
	servers := pool(3)
	heavy := slices.Clone(servers)
	heavy[0].Weight = 2
	filled := func(scheme Scheme, servers []Server, n, strayEvery int) *Sample {
		return fill(t, servers, client{rules: Rules{Scheme: scheme}, format: "%x", keys: n, strayEvery: strayEvery})
	}
	backwards := new(Sample)
	client{rules: Rules{Scheme: "gomemcache"}, format: "%x", keys: 300}.each(t, servers, func(server int, key []byte) { backwards.Add(2-server, key) })
	for name, c := range map[string]struct {
		sample *Sample
		named  Scheme
		want   string
	}{
		"few keys":              {filled("dalli", servers, 20, 0), "", "too few"},
		"few keys, named":       {filled("dalli", servers, 20, 0), "dalli", ""},
		"another order":         {backwards, "", "listed as cache10:11211,cache9:11212,cache8:11211"},
		"a weight left out":     {filled("dalli", heavy, 300, 0), "", "ADDRESS*WEIGHT=NAME"},
		"many leftovers":        {filled("dalli", servers, 300, 5), "", "the best, dalli, explains 80%"},
		"many leftovers, named": {filled("dalli", servers, 300, 5), "dalli", ""},
		"named wrongly":         {filled("dalli", servers, 300, 0), "memjs", "they fit --placement dalli"},
		"an unknown name":       {new(Sample), "ketama", "libmemcached-ketama"},
	} {
		_, err := Detect(servers, c.sample, Rules{Scheme: c.named})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
	if _, err := Detect(servers[:1], new(Sample), Rules{}); err != nil {
		t.Errorf("a single server: %v", err)
	}
	if _, err := Detect(nil, new(Sample), Rules{}); err == nil {
		t.Error("a pool without servers was accepted")
	}
}

func TestAWeightStandsForARepeatedEntryOfGomemcache(t *testing.T) {
	servers := pool(2)
	sample := fill(t, []Server{servers[0], servers[0], servers[1]}, client{rules: Rules{Scheme: "gomemcache"}, format: "%x", keys: 200})
	servers[0].Weight = 2
	for _, named := range []Scheme{"", "gomemcache"} {
		if match, err := Detect(servers, sample, Rules{Scheme: named}); err != nil || match.Score != 1 {
			t.Errorf("with %q: got %+v, %v", named, match, err)
		}
	}
}

func TestStraysTellAGroupFromLeftovers(t *testing.T) {
	for every, want := range map[int]string{2: `the keys that begin with "sess:"`, 10: ""} {
		var strays Strays
		for i := range 50_000 {
			strays.Add(fmt.Appendf(nil, "%c%c%c-%d", 'a'+i%26, 'a'+i/26%26, 'a'+i/676%26, i), i%20 == 0)
			if i%250 == 0 {
				strays.Add(fmt.Appendf(nil, "sess:%d", i), i/250%every == 0)
			}
		}
		if got := strays.Group(2); got != want {
			t.Errorf("with one session in %d astray, got %q, want %q", every, got, want)
		}
	}
}

func TestFlagsAreReadBack(t *testing.T) {
	want := Rules{"dalli", "app:", []Group{{"a=b:", "twemproxy-ketama+==", true}, {"c", "jump", false}}}
	values := map[string][]string{}
	for pair := range slices.Chunk(want.Flags(), 2) {
		values[pair[0]] = append(values[pair[0]], pair[1])
	}
	got, err := ParseRules(values["--placement"], values["--strip-prefix"])
	if slices.Reverse(got.Groups); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for words, placements := range map[string][]string{"twice": {"dalli", "jump"}, "no name": {"a:="}, "unknown": {"a:=dali"}} {
		if _, err := ParseRules(placements, nil); !strings.Contains(fmt.Sprint(err), words) {
			t.Errorf("%q: got %v, want %q", placements, err, words)
		}
	}
}
