package text_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/asciitest"
	"github.com/redcouch/redcouch/wire/text"
)

// What memcached itself answers is tested in integration/protocol. These tests
// cover what a sound gateway and store never show.

func TestOperations(t *testing.T) {
	k, v := []byte("k"), []byte("v")
	for input, want := range map[string]store.Op{
		"get k\r\n":                      {Verb: store.Get, Key: k, Options: store.WantValue | store.IgnoreCAS},
		"gets k\r\n":                     {Verb: store.Get, Key: k, Options: store.WantValue},
		"gats -7 k\r\n":                  {Verb: store.Get, Key: k, Options: store.WantValue | store.WithTTL, TTL: -1},
		"touch k 99999999999\r\n":        {Verb: store.Get, Key: k, Options: store.IgnoreCAS | store.WithTTL | store.StatusOnly, TTL: 1<<32 - 1},
		"set k 1 2 1\r\nv\r\n":           {Verb: store.Set, Key: k, Value: v, Flags: 1, TTL: 2, Options: store.IgnoreCAS},
		"cas k 1 2 1 3\r\nv\r\n":         {Verb: store.Set, Key: k, Value: v, Flags: 1, TTL: 2, Options: store.IgnoreCAS | store.WithCompare, Compare: 3},
		"prepend k 1 noreply\r\nv\r\n":   {Verb: store.Set, Mode: store.Prepend, Key: k, Value: v, Options: store.IgnoreCAS},
		"decr k 18446744073709551615\n":  {Verb: store.Arithmetic, Mode: store.Decrement, Key: k, Delta: 1<<64 - 1, Options: store.IgnoreCAS},
		"delete k 0 noreply\r\n":         {Verb: store.Delete, Key: k, Options: store.StatusOnly},
		"set k 1 2 65\r\nnot all of it…": {Verb: store.Delete, Key: k},
	} {
		var s asciitest.Server
		s.Serve(input, 0)
		if len(s.Ops) != 1 || s.Requests[0].Command != wire.Data || !reflect.DeepEqual(s.Ops[0], want) {
			t.Errorf("%q\n got %+v\nwant %+v", input, s.Ops, want)
		}
	}
}

func TestOnlyASoundSetMayBeALogin(t *testing.T) {
	for input, want := range map[string]wire.Trait{
		"set k 0 0 3\r\na b\r\n": wire.Login,
		"add k 0 0 3\r\na b\r\n": 0,
		"ms k 3\r\na b\r\n":      0,
		"set k 0 0 1\r\nabc":     0,
		"set k 0 0 65\r\n":       wire.Oversized,
	} {
		var s asciitest.Server
		if s.Serve(input, 0); s.Requests[0].Traits != want {
			t.Errorf("%q has the traits %b, want %b", input, s.Requests[0].Traits, want)
		}
	}
}

func TestResults(t *testing.T) {
	failed := func(cause error) store.Result {
		return store.Result{Status: store.Failed, Err: fmt.Errorf("10.0.0.1: secret\r\nEND: %w", cause)}
	}
	const set = "set k 0 0 1\r\nv\r\n"
	for _, c := range []struct {
		input  string
		result store.Result
		want   string
	}{
		{set, failed(store.ErrUnavailable), "SERVER_ERROR backend unavailable\r\n"},
		{set, failed(store.ErrOutcomeUnknown), "SERVER_ERROR outcome unknown, the write may have run\r\n"},
		{set, failed(store.ErrOutOfMemory), "SERVER_ERROR out of memory storing object\r\n"},
		{set, failed(store.ErrRefused), "SERVER_ERROR backend refused the request\r\n"},
		{set, failed(errors.New("unclassified")), "SERVER_ERROR internal error\r\n"},
		{set, store.Result{}, "SERVER_ERROR internal error\r\n"},
		{set, store.Result{Status: store.TooLarge}, "SERVER_ERROR object too large for cache\r\n"},
		{set, store.Result{Status: store.Locked}, "SERVER_ERROR item is locked\r\n"},
		{"set k 0 0 1 noreply\r\nv\r\n", failed(store.ErrUnavailable), ""},
		{"set k 0 0 65\r\n", failed(store.ErrUnavailable), "SERVER_ERROR object too large for cache\r\n"},
		{"append k 0 0 1\r\nv\r\n", store.Result{Status: store.TooLarge}, "NOT_STORED\r\n"},
		{"cas k 0 0 1 5\r\nv\r\n", store.Result{Status: store.Locked}, "EXISTS\r\n"},
		{"gat 1 k\r\n", store.Result{Status: store.Locked}, "SERVER_ERROR item is locked\r\n"},
		{"get k\r\n", store.Result{Status: store.Deferred}, "SERVER_ERROR out of memory writing get response\r\n"},
		{"gets k\r\n", store.Result{Status: store.OK, State: store.Held, CAS: 5}, "VALUE k 0 0 18446744073709551615\r\n\r\nEND\r\n"},
	} {
		s := asciitest.Server{Run: asciitest.Always(c.result)}
		if got := s.Serve(c.input, 0); got != c.want {
			t.Errorf("%q with %+v\n got %q\nwant %q", c.input, c.result, got, c.want)
		}
	}
}

func TestVerdicts(t *testing.T) {
	const login, nodes = "set k 0 0 3 noreply\r\na b\r\n", "7\nh|10.0.0.1|11210\n"
	for _, c := range []struct {
		input string
		reply wire.Reply
		want  string
	}{
		{login, wire.Reply{}, "STORED\r\n"},
		{login, wire.Reply{Outcome: wire.LoginFailed}, "CLIENT_ERROR authentication failure\r\n"},
		{login, wire.Reply{Outcome: wire.LoginMalformed}, "CLIENT_ERROR bad authentication token format\r\n"},
		{login, wire.Reply{Outcome: wire.Denied}, ""},
		{"get a b c\r\ndelete k noreply\r\nmg k q\r\nmn\r\n", wire.Reply{Outcome: wire.LoginRequired}, strings.Repeat("CLIENT_ERROR unauthenticated\r\n", 4)},
		{"gat 1 a b\r\nmd k q\r\n", wire.Reply{Outcome: wire.Denied}, strings.Repeat("CLIENT_ERROR access denied\r\n", 2)},
		{"quit\r\n", wire.Reply{Outcome: wire.LoginRequired}, ""},
		{"flush_all\r\n", wire.Reply{Outcome: wire.FlushDisabled}, "CLIENT_ERROR flush_all not allowed\r\n"},
		{"flush_all\r\n", wire.Reply{Outcome: wire.Failure, Err: store.ErrUnavailable}, "SERVER_ERROR backend unavailable\r\n"},
		{"version\r\n", wire.Reply{Outcome: wire.LoginContinue}, "SERVER_ERROR internal error\r\n"},
		{"stats \r\n", wire.Reply{Stats: []wire.Stat{{Name: "pid", Value: "1"}}}, "STAT pid 1\r\nEND\r\n"},
		{"stats nope\r\n", wire.Reply{Outcome: wire.Unknown}, "ERROR\r\n"},
		{"config get cluster\r\n", wire.Reply{Body: []byte(nodes)}, "CONFIG cluster 0 19\r\n" + nodes + "\r\nEND\r\n"},
		{"config get cluster\r\n", wire.Reply{Outcome: wire.Unknown}, "ERROR\r\n"},
		{"get AmazonElastiCache:cluster\r\n", wire.Reply{Body: []byte(nodes)}, "VALUE AmazonElastiCache:cluster 0 19\r\n" + nodes + "\r\nEND\r\n"},
		{"get AmazonElastiCache:cluster\r\n", wire.Reply{Outcome: wire.Unknown}, "END\r\n"},
	} {
		s := asciitest.Server{Verdict: &c.reply}
		if got := s.Serve(c.input, 0); got != c.want {
			t.Errorf("%q with %+v\n got %q\nwant %q", c.input, c.reply, got, c.want)
		}
	}
}

func TestAnErrorTakesThePlaceOfEnd(t *testing.T) {
	s := asciitest.Server{Run: func(op *store.Op) {
		op.Result = store.Result{Status: store.OK, Value: op.Key}
		if string(op.Key) == "down" {
			op.Result = store.Result{Status: store.Failed, Err: store.ErrUnavailable}
		}
	}}
	got := s.Serve("get a down b down\r\nget c\r\n", 0)
	want := "VALUE a 0 1\r\na\r\nVALUE b 0 1\r\nb\r\nSERVER_ERROR backend unavailable\r\nVALUE c 0 1\r\nc\r\nEND\r\n"
	if got != want {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestARefusedValueIsNotBuffered(t *testing.T) {
	value := strings.Repeat("flush_all\r\n", 10_000)
	for _, line := range []string{"set k 0 0 %d", "add k 0 0 %d", "set k x 0 %d", "ms k %d", "ms k %d !"} {
		var s asciitest.Server
		s.Serve(fmt.Sprintf(line+"\r\n%s\r\nmn\r\n", len(value), value), 100)
		if len(s.Requests) != 2 || s.Requests[1].Command != wire.Noop || s.Held > len("mn\r\n") {
			t.Errorf("%q: %d requests, and %d bytes held", line, len(s.Requests), s.Held)
		}
	}
}

func TestNeedAndMidway(t *testing.T) {
	for _, c := range []struct {
		input   string
		n, need int
		midway  bool
	}{
		{"get a", 0, 0, false},
		{"get a b\r\n", 6, 0, true},
		{"get a  \r\n", 9, 0, false},
		{"set k 0 0 5\r\nab", 0, 20, false},
		{"set k 0 0 6\r\nab", 15, 0, true},
	} {
		var codec text.Codec
		var r wire.Request
		n := codec.Decode([]byte(c.input), 5, &r, new(store.Op))
		if n != c.n || r.Need != c.need || codec.Midway() != c.midway {
			t.Errorf("%+v: consumed %d, needs %d, midway %v", c, n, r.Need, codec.Midway())
		}
	}
}

func TestLineLimits(t *testing.T) {
	for _, c := range []struct {
		start  string
		length int
		closed bool
	}{
		{"delete k", 8 << 10, false},
		{"delete k", 8<<10 + 1, true},
		{"mg k", 8<<10 + 1, true},
		{"getx k", 8<<10 + 1, true},
		{"", 8<<10 + 1, true},
		{"gats 0 k", 8<<10 + 1, false},
		{"get k", 16 << 20, false},
		{"get k", 16<<20 + 1, true},
	} {
		line := c.start + strings.Repeat(" ", c.length-len(c.start)-2) + "\r\n"
		for _, piece := range []int{0, 1 + c.length>>12} {
			var s asciitest.Server
			got := s.Serve(line, piece)
			if s.Closed != c.closed || c.closed != (got == "CLIENT_ERROR line too long\r\n") || len(s.Requests) != 1 {
				t.Errorf("%+v in pieces of %d: %q, closed %v", c, piece, got, s.Closed)
			}
		}
	}
}

// The test plants a line feed among bytes that the codec has seen. A codec that
// searched them again, and so took quadratic time, would find it.
func TestADrippingLineIsSearchedOnce(t *testing.T) {
	var codec text.Codec
	var r wire.Request
	in := []byte("get" + strings.Repeat(" key", 10_000))
	for n := 100; n < len(in); n += 100 {
		if codec.Decode(in[:n], 0, &r, new(store.Op)) != 0 || r.Command != wire.Incomplete {
			t.Fatalf("the first %d bytes were searched again", n-100)
		}
		in[n-50] = '\n'
	}
}

func TestALongKeyRefusesTheWholeRetrieval(t *testing.T) {
	for before := range 300 {
		for _, length := range []int{250, 251} {
			var s asciitest.Server
			s.Serve("gat 1 a"+strings.Repeat(" ", before+1)+strings.Repeat("k", length)+" b\r\n", 0)
			if want := map[int]int{250: 3, 251: 1}[length]; len(s.Requests) != want {
				t.Fatalf("a key of %d bytes after %d spaces: %d requests, want %d", length, before+1, len(s.Requests), want)
			}
		}
	}
}

var hotPaths = map[string]string{
	"get":  "get user:1234567890\r\n",
	"gets": "gets" + strings.Repeat(" user:1234567890", 100) + "\r\n",
	"set":  "set user:1234567890 0 300 100\r\n" + strings.Repeat("x", 100) + "\r\n",
	"rest": "incr k 1\r\ndelete k\r\ntouch k 1\r\nappend k 1\r\nx\r\n",
}

func TestNoAllocation(t *testing.T)   { asciitest.NoAllocation(t, hotPaths) }
func BenchmarkRoundTrip(b *testing.B) { asciitest.Benchmark(b, hotPaths) }

func FuzzText(f *testing.F) {
	for _, seed := range []string{
		"get a b  c \r\ngets a\ngat 5 a b\r\ngats 5\r\ngat x a\r\nget\r\n",
		"set k 1 2 3\r\nabc\r\nadd k 0 -1 0 noreply\r\n\r\ncas k 0 0 1 9\r\nx\r\n",
		"replace k 0 0 1\r\nabc\r\nappend k 1\r\nx\r\nprepend k 1 noreply\r\nx\r\n",
		"set k 0 0 70\r\n" + strings.Repeat("get k\r\n", 12),
		"set k x 0 2\r\nab\r\nset k 0 0 -1\r\nset k 0 0 2147483646\r\n",
		"delete k 0 noreply\r\ndelete k 1\r\nincr k +1\r\ndecr k -1\r\ntouch k 1 noreply\r\n",
		"flush_all 3 noreply\r\nverbosity 1\r\nstats reset\r\nstats items\r\nversion\r\nquit\r\nget k\r\n",
		"config get cluster\r\ngets AmazonElastiCache:cluster\r\n\r\n\x00\r\nPOST / HTTP/1.1\r\n",
		"get a " + strings.Repeat("k", 251) + "\r\nmg k v\r\n",
	} {
		f.Add([]byte(seed), uint16(len(seed)/3))
	}
	f.Fuzz(asciitest.Check)
}
