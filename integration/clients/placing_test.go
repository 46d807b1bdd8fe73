//go:build clients

package clients

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	gomemcache "github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// placer is a real client, set up in one way.
type placer struct {
	command string // a file in testdata/placing and its arguments, or a client that the test runs
	scheme  placement.Scheme
	weights bool
	prefix  string // which the client puts before each key
	strip   bool   // it leaves the prefix out of the hash
	host    string // its name for the servers' machine, if not the IP address
}

var placers = []placer{
	{command: "write.py pylibmc", scheme: "libmemcached"},
	{command: "write.py pylibmc ketama", scheme: "libmemcached-consistent"},
	{command: "write.py pylibmc ketama_weighted", scheme: "libmemcached-ketama", weights: true},
	{command: "write.php default", scheme: "libmemcached", prefix: "shop:", strip: true},
	{command: "write.php consistent", scheme: "libmemcached-consistent"},
	{command: "write.php ketama", scheme: "libmemcached-ketama", weights: true, host: "localhost"},
	{command: "write.php sessions", scheme: "libmemcached-consistent", prefix: "memc.sess.key.", strip: true},
	{command: "write.php memcache consistent crc32", scheme: "php-memcache", weights: true},
	{command: "write.py pymemcache", scheme: "pymemcache", prefix: "shop:", strip: true},
	{command: "write.py pymemcache bytes", scheme: "pymemcache-bytes"},
	{command: "write.py python-memcached", scheme: "python-memcached", weights: true},
	{command: "write.rb", scheme: "dalli", weights: true, prefix: "shop:"},
	{command: "Write.java modulo", scheme: "spymemcached"},
	{command: "Write.java ketama", scheme: "spymemcached-ketama", host: "localhost"},
	{command: "write.js", scheme: "memjs"},
	{command: "gomemcache", scheme: "gomemcache"},
	{command: "twemproxy ketama", scheme: "twemproxy-ketama", weights: true},
	{command: "twemproxy modula", scheme: "twemproxy-modula", weights: true},
}

// keys are what p's client is to store. They have the characters on which
// hashes differ, where the client takes them.
func (p placer) keys() []string {
	endings := []string{"", "-grüße", "-it's", `-"\'`, "-€𝄞"}
	switch {
	case strings.Contains(p.command, "sessions"):
		endings = endings[:1]
	case strings.HasSuffix(p.command, ".js"), strings.HasSuffix(p.command, ".rb"):
		endings = []string{"", "-it's"} // memjs sends a wrong length for wider characters
	}
	var keys []string
	for i := range 300 {
		keys = append(keys, fmt.Sprintf("%x-%d%s", uint64(i)*0x9e3779b97f4a7c15>>(i%32), i, endings[i%len(endings)]))
	}
	return keys
}

// servers is the pool as p's client is told of it.
func (p placer) servers(pool []string) []placement.Server {
	servers := make([]placement.Server, len(pool))
	for i, addr := range pool {
		servers[i] = placement.Server{Addr: addr, Weight: 1}
		if p.host != "" {
			servers[i].Addr = p.host + ":" + harness.Port(addr)
		}
		if p.weights {
			servers[i].Weight = []int{2, 1, 4}[i]
		}
		if strings.HasPrefix(p.command, "twemproxy") {
			servers[i].Name = []string{"shard10", "shard9", "a-long-name"}[i]
		}
	}
	return servers
}

// run has p's client read its keys from servers, after storing them if asked.
func (p placer) run(t *testing.T, servers []placement.Server, store bool) {
	var addrs, weights, lines []string
	for _, s := range servers {
		addrs, weights = append(addrs, s.Addr), append(weights, fmt.Sprint(s.Weight))
		lines = append(lines, fmt.Sprintf("%s:%d %s", s.Addr, s.Weight, s.Name))
	}
	switch words := strings.Fields(p.command); words[0] {
	case "twemproxy":
		addrs = []string{harness.StartTwemproxy(t, words[1], lines...).Addr}
	case "gomemcache":
	default:
		to := target{servers: addrs, env: []string{
			"MC_KEYS=" + strings.Join(p.keys(), " "), "MC_WEIGHTS=" + strings.Join(weights, ","), "MC_PREFIX=" + p.prefix, "LC_ALL=C.UTF-8",
		}}
		if !store {
			to.env = append(to.env, "MC_ONLY_READ=1")
		}
		if out := to.run(t, filepath.Join("testdata", "placing", words[0]), words[1:]...); out != "ok" {
			t.Fatalf("the script ended early: %q", out)
		}
		return
	}
	client := gomemcache.New(addrs...)
	client.Timeout = harness.Patience
	defer client.Close()
	for _, key := range p.keys() {
		if store {
			if err := client.Set(&gomemcache.Item{Key: key, Value: []byte("placed")}); err != nil {
				t.Fatal(err)
			}
		}
		if item, err := client.Get(key); err != nil || string(item.Value) != "placed" {
			t.Fatalf("%q is %v, %v", key, item, err)
		}
	}
}
