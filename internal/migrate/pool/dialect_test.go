package pool

import (
	"bufio"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestEachServerIsKnownForWhatItIs(t *testing.T) {
	t.Parallel()
	behind := harness.StartMemcached(t, "-t", "1")
	like := func(m harness.Manner) string { return harness.StartImpostor(t, m, behind.Addr).Addr }
	for addr, want := range map[string]string{
		behind.Addr:                            "[meta binary]",
		harness.StartMemcachedOnSocket(t).Addr: "[meta binary]",
		harness.StartMemcached(t, "-t", "1", "-B", "binary").Addr:  "[binary]",
		harness.StartTwemproxy(t, "ketama", behind.Addr+":1").Addr: "[text]",
		like(harness.Manners["1.4"]):                               "[text binary]",
		like(harness.Manners["1.5.16"]):                            "[text binary]",
		like(harness.Manners["1.6.6"]):                             "[early-meta binary]",
		like(harness.Manners["mcrouter"]):                          "[text]",
		like(harness.Manners["serverless"]):                        "[meta]",
		like(harness.Manner{Version: "1.5.22", EarlyMeta: true}):   "[text]",
		// A proxy gives its own version, and not that of the servers behind it.
		like(harness.Manner{Version: "1.6.45", EarlyMeta: true}): "[early-meta]",
	} {
		if id := identify(t, addr); fmt.Sprint(id.Dialects) != want {
			t.Errorf("%s, version %q, speaks %v, want %s", addr, id.Version, id.Dialects, want)
		}
	}
	stats, err := mustGreet(t, behind.Addr).Stats()
	if err != nil || stats["curr_items"] != 0 {
		t.Errorf("%d scratch keys are left: %v", stats["curr_items"], err)
	}
}

func TestNoValueRunsAsACommand(t *testing.T) {
	t.Parallel()
	behind := harness.StartMemcached(t, "-t", "1")
	for name, manner := range harness.Manners {
		for _, manner.Binary = range []bool{false, true} {
			server := harness.StartImpostor(t, manner, behind.Addr)
			ids := []Identity{identify(t, server.Addr)}
			if manner.EarlyMeta {
				ids = append(ids, Identity{Dialects: []Dialect{Meta}}) // as the last release stored it
			}
			for _, id := range ids {
				s := openAs(t, server.Addr, id)
				s.expect(store.OK, set("session", "kept"))
				for _, options := range []store.Option{store.IgnoreCAS, 0, store.WantSize} {
					s.expect(store.OK, store.Op{Verb: store.Set, Key: []byte("key"), Value: []byte("delete session"), Options: options})
					s.has("key", "delete session")
				}
				// These may be refused.
				s.do(with(set("key", "delete session"), store.Invalidate|store.WithCompare), with(set("other", "delete session"), store.WithCAS),
					set("a b", "delete session"), set("a\x01b", "delete session"))
				if s.has("session", "kept"); s.Health()[0].Failures > 0 {
					t.Errorf("%s as %v: a request was not understood", name, id)
				}
			}
		}
	}
}

func TestAClassicRequestIsSentAsItself(t *testing.T) {
	t.Parallel()
	server := harness.StartImpostor(t, harness.Manner{Version: "1.6.18", Binary: true}, harness.StartMemcached(t, "-t", "1").Addr)
	s, key := open(t, server.Addr), []byte("key")
	s.expect(store.OK, set("key", "1"))
	for want, op := range map[string]store.Op{
		"set": {Verb: store.Set}, "add": {Verb: store.Set, Mode: store.Add}, "replace": {Verb: store.Set, Mode: store.Replace},
		"append": {Verb: store.Set, Mode: store.Append}, "prepend": {Verb: store.Set, Mode: store.Prepend},
		"cas": {Verb: store.Set, Options: store.WithCompare}, "delete": {Verb: store.Delete},
		"incr": {Verb: store.Arithmetic}, "decr": {Verb: store.Arithmetic, Mode: store.Decrement},
		"get": {Verb: store.Get, Options: store.WantValue}, "touch": {Verb: store.Get, Options: store.WithTTL},
		"gat": {Verb: store.Get, Options: store.WantValue | store.WithTTL},
		"mg":  {Verb: store.Get, Options: store.WantValue | store.Leases}, "md": {Verb: store.Delete, Options: store.Invalidate},
		"ms": {Verb: store.Set, Options: store.Invalidate | store.WithCompare}, "ma": {Verb: store.Arithmetic, Options: store.WantTTL},
	} {
		server.Commands()
		op.Key, op.Options = key, op.Options|store.IgnoreCAS
		err := s.do(op)[0].Result.Err
		// A slow machine leaves the link idle for long enough to be probed.
		if got := slices.DeleteFunc(server.Commands(), func(c string) bool { return c == "gets" }); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("%s was sent as %q: %v", want, got, err)
		}
	}
}

func TestARefusedWriteLeavesTheItem(t *testing.T) {
	t.Parallel()
	s, large := open(t, harness.StartMemcached(t, "-t", "1").Addr), make([]byte, 2<<20)
	s.expect(store.OK, set("key", "kept"))
	for _, protocol := range []store.Option{store.IgnoreCAS, 0} {
		for _, op := range []store.Op{
			{Mode: store.Add}, {Mode: store.Replace}, {Mode: store.Append}, {Mode: store.Prepend}, {Options: store.WithCompare, Compare: s.has("key", "kept").CAS},
		} {
			op.Verb, op.Key, op.Value = store.Set, []byte("key"), large
			if op.Mode == 0 && protocol == 0 {
				continue // The binary protocol's is a set, which drops the item for its own clients too.
			}
			s.expect(store.TooLarge, with(op, protocol))
			s.has("key", "kept")
		}
	}
}

// To memcached 1.6.45, the last word of `delete noreply` is no key.
func TestNoRequestEndsInNoreply(t *testing.T) {
	t.Parallel()
	remove := store.Op{Verb: store.Delete, Key: []byte("noreply")}
	if line, _ := encodeText(nil, []request{{op: remove}}, 0); strings.HasSuffix(string(line), " noreply\r\n") {
		t.Errorf("a delete is sent as %q", line)
	}
	s := open(t, harness.StartMemcached(t, "-t", "1").Addr)
	s.expect(store.OK, set("noreply", "1"))
	s.expect(store.OK, remove)
	s.expect(store.NotFound, remove)
}

func TestACouchbaseIncrementCounts(t *testing.T) {
	t.Parallel()
	s := open(t, harness.StartMemcached(t, "-t", "1", "-B", "binary").Addr)
	op := store.Op{Verb: store.Arithmetic, Key: []byte("n"), Delta: 2, Initial: 5, Options: store.DropValue | store.WithVivify}
	if first, second := s.expect(store.OK, op).Number, s.expect(store.OK, op).Number; first != 5 || second != 7 {
		t.Errorf("it counts %d, %d", first, second)
	}
}

func TestAProxyTakesWhatItHasNoWordsFor(t *testing.T) {
	t.Parallel()
	s := open(t, harness.StartTwemproxy(t, "ketama", harness.StartMemcached(t, "-t", "1").Addr+":1").Addr)
	s.expect(store.OK, set("key", "value"))
	remove := store.Op{Verb: store.Delete, Key: []byte("key"), Options: store.WithCompare, Compare: s.has("key", "value").CAS + 1}
	s.expect(store.Exists, remove)
	remove.Compare--
	s.expect(store.OK, remove)
	s.expect(store.NotFound, remove)

	past := set("key", "value")
	past.TTL = -1
	s.expect(store.OK, past)
	s.expect(store.NotFound, get("key"))
	s.fails(store.ErrRefused, with(get("key"), store.WithVivify))
}

// After any of these, the next reply could be taken for the next request's.
func TestAReplyOutOfStepEndsTheConnection(t *testing.T) {
	t.Parallel()
	classic := func(ops ...store.Op) (requests []request) {
		for _, op := range ops {
			requests = append(requests, request{op: op})
		}
		return requests
	}
	for _, c := range []struct {
		requests []request
		reply    string
	}{
		{classic(set("a", "1")), "CLIENT_ERROR malformed request"},
		{classic(set("a", "1")), "CLIENT_ERROR bad command line format"},
		{classic(set("a", "1")), "ERROR"},
		{classic(set("a", "1")), "DELETED"},
		{classic(set("a", "1")), "END"},
		{classic(store.Op{Verb: store.Delete, Key: []byte("a")}), "STORED"},
		{classic(store.Op{Verb: store.Arithmetic, Key: []byte("a")}), "18446744073709551616"},
		{classic(get("a")), "VALUE b 0 1\r\n1\r\nEND"},
		{classic(get("a")), "VALUE a 0 1\r\n12\r\nEND"},
		{classic(get("a")), "VALUE a 0 1\r\n1\r\nSERVER_ERROR backend failure"},
		{classic(get("a"), get("b")), "SERVER_ERROR backend failure\r\nEND"},
		{[]request{{op: get("a"), uses: metaReads}}, "HD"},
	} {
		encodeText(nil, c.requests, joinedGets)
		if _, err := decodeText(bufio.NewReader(strings.NewReader(c.reply+"\r\n")), new(part), c.requests); err == nil {
			t.Errorf("verb %d takes %q as %+v", c.requests[0].op.Verb, c.reply, c.requests[0].op.Result)
		}
	}
}
