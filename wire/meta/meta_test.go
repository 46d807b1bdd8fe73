package meta_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/asciitest"
)

// What memcached itself answers is tested in integration/protocol. These tests
// cover what a sound gateway and store never show.

func TestOperations(t *testing.T) {
	const mg = store.Leases | store.IgnoreCAS // without c or C
	k, v := []byte("k"), []byte("v")
	for input, want := range map[string]store.Op{
		"mg k v c f t k Ox q Pa Lb\r\n": {Verb: store.Get, Key: k, Options: store.Leases | store.WantValue | store.WantTTL},
		"mg AAog/w== b h u\r\n":         {Verb: store.Get, Key: []byte("\x00\n \xff"), Options: mg | store.WantAccess | store.NoBump},
		"mg k R1 T2\r\n":                {Verb: store.Get, Key: k, Options: mg | store.WithRecache | store.WithTTL | store.RecacheFirst, Recache: 1, TTL: 2},
		"mg k T2 R1\r\n":                {Verb: store.Get, Key: k, Options: mg | store.WithRecache | store.WithTTL, Recache: 1, TTL: 2},
		"mg k N1 T2\r\n":                {Verb: store.Get, Key: k, Options: mg | store.WithVivify | store.WithTTL, Vivify: 2, TTL: 2},
		"mg k T2 N1\r\n":                {Verb: store.Get, Key: k, Options: mg | store.WithVivify | store.WithTTL, Vivify: 1, TTL: 2},
		"mg k C5 E6 I x\r\n":            {Verb: store.Get, Key: k, Options: store.Leases, Compare: 5, NewCAS: 6},
		"ms k F3 S1 T2\r\nv\r\n":        {Verb: store.Set, Key: k, Value: v, Flags: 3, TTL: 2, Options: store.IgnoreCAS},
		"ms aw== 1 b MR C4 I\r\nv\r\n":  {Verb: store.Set, Key: k, Value: v, Options: store.IgnoreCAS | store.WithCompare | store.Invalidate, Compare: 4},
		"ms k 1 MP N9 C0\r\nv\r\n":      {Verb: store.Set, Mode: store.Prepend, Key: k, Value: v, Options: store.IgnoreCAS | store.WithVivify, Vivify: 9},
		"ms aw== 65 b\r\n":              {Verb: store.Delete, Key: k},
		"md k T2\r\n":                   {Verb: store.Delete, Key: k, Options: store.StatusOnly, TTL: 2},
		"ma k M- N1 J7\r\n":             {Verb: store.Arithmetic, Mode: store.Decrement, Key: k, Options: store.WithVivify, Vivify: 1, Initial: 7, Delta: 1},
	} {
		// Byte by byte, the line of an ms is seen twice, and its key decoded once.
		var s asciitest.Server
		s.Serve(input, 1)
		if len(s.Ops) != 1 || s.Requests[0].Command != wire.Data || !reflect.DeepEqual(s.Ops[0], want) {
			t.Errorf("%q\n got %+v\nwant %+v", input, s.Ops, want)
		}
	}
}

func TestQuietModeHidesNoError(t *testing.T) {
	for want, result := range map[string]store.Result{
		"SERVER_ERROR backend unavailable\r\n": {Status: store.Failed, Err: store.ErrUnavailable},
		"SERVER_ERROR item is locked\r\n":      {Status: store.Locked},
	} {
		s := asciitest.Server{Run: asciitest.Always(result)}
		if got := s.Serve("mg k q T1 Ox\r\nms k 1 q\r\nv\r\nmd k q\r\nma k q\r\nme k\r\n", 0); got != strings.Repeat(want, 5) {
			t.Errorf("got %q, want five of %q", got, want)
		}
	}
}

func TestALockKeepsItsCASSecret(t *testing.T) {
	s := asciitest.Server{Run: asciitest.Always(store.Result{Status: store.OK, State: store.Held, CAS: 5, TTL: -1})}
	got := s.Serve("mg k c v C5\r\nme k\r\n", 0)
	want := "VA 0 c18446744073709551615\r\n\r\nME k exp=-1 la=0 cas=18446744073709551615 fetch=no cls=1 size=1\r\n"
	if got != want {
		t.Errorf("got %q\nwant %q", got, want)
	}
	s.Run = asciitest.Always(store.Result{Status: store.Locked, CAS: 5})
	if got := s.Serve("ms k 0 C4 c\r\n\r\nmd k C4\r\n", 0); got != "EX c0\r\nEX\r\n" {
		t.Errorf("got %q", got)
	}
}

var hotPaths = map[string]string{
	"mg":   "mg user:1234567890 v f\r\n",
	"ms":   "ms user:1234567890 100 T300 F1\r\n" + strings.Repeat("x", 100) + "\r\n",
	"rest": "mg dXNlcg== b k v c t s h l O1 N30\r\nms dXNlcg== 1 b k c\r\nx\r\nma k v t\r\nmd k q\r\nme k\r\n",
}

func TestNoAllocation(t *testing.T)   { asciitest.NoAllocation(t, hotPaths) }
func BenchmarkRoundTrip(b *testing.B) { asciitest.Benchmark(b, hotPaths) }

func FuzzMeta(f *testing.F) {
	for _, seed := range []string{
		"mg k v c f h k l s t u Oab q\r\nmg key t T5 t\r\nmg a N5 t T9 R3 E7 C1 v\r\n",
		"ms k 2 c k s F1 T2 C3 E4 I MA N5 q\r\nab\r\nms k S1 T0\r\nx\r\nms k T0 S0\r\n\r\n",
		"ms k 2 !\r\nmn\r\nms k 1\r\nabc\r\nms k\r\nms k 70\r\n" + strings.Repeat("mn\r\n", 20),
		"md k C1 I T5 x k O1 q\r\nmd k k k\r\nma k N0 J5 D2 M- v t c\r\nma k MX\r\n",
		"mg AAog/w== b k\r\nms aw== 1 b k\r\nx\r\nme aw== b\r\nmg a=== b\r\nme k\r\nme\r\n",
		"mg " + strings.Repeat("QUJD", 62) + " b k v\r\nmn Oping\r\nmg k O" + strings.Repeat("o", 32) + "\r\n",
		"mg k" + strings.Repeat(" v", 19) + "\r\nmg k \xff\r\nmg k \x01\r\n",
	} {
		f.Add([]byte(seed), uint16(len(seed)/3))
	}
	f.Fuzz(asciitest.Check)
}
