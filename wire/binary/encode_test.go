package binary_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// The differential test in integration/binary covers what memcached can also
// answer. These are the rest.
func TestResults(t *testing.T) {
	var (
		item   = store.Result{Status: store.OK, Flags: 7, CAS: 9, Value: []byte("doc"), ExpiresAt: 1900000000}
		held   = store.Result{Status: store.OK, Flags: 7, CAS: 9, Value: []byte("doc"), State: store.Held}
		locked = store.Result{Status: store.Locked}
		large  = strings.Repeat("v", 1<<20)
		set    = P{Opcode: packet.SetQ, Extras: packet.Item(0, 0)}
		sdk    = []P{hello(7)}
	)
	failed := func(cause error) store.Result {
		return store.Result{Status: store.Failed, Err: fmt.Errorf("10.0.0.1:6379: %w", cause)}
	}
	for name, c := range map[string]struct {
		before []P
		in     P
		result store.Result
		want   P
	}{
		"large value":          {nil, P{Opcode: packet.Get}, store.Result{Status: store.OK, Value: []byte(large)}, P{Extras: seconds(0), Value: large}},
		"delete":               {nil, P{Opcode: packet.Delete}, item, P{}},
		"delete after HELLO":   {sdk, P{Opcode: packet.Delete}, item, P{CAS: 9}},
		"append past the size": {nil, P{Opcode: packet.Append}, store.Result{Status: store.TooLarge}, P{Status: 5, Value: "Not stored."}},
		"the same after HELLO": {sdk, P{Opcode: packet.Append}, store.Result{Status: store.TooLarge}, P{Status: 3, Value: "Too large."}},

		"lock":                  {sdk, P{Opcode: packet.Lock}, item, P{CAS: 9, Extras: seconds(7), Value: "doc"}},
		"get of a locked item":  {nil, P{Opcode: packet.Get}, held, P{CAS: math.MaxUint64, Extras: seconds(7), Value: "doc"}},
		"write to it":           {sdk, set, locked, P{Status: 9, Value: "Locked"}},
		"without XERROR":        {[]P{hello(7), hello(8)}, set, locked, P{Status: 2, Value: "Data exists for key."}},
		"after a bad HELLO":     {[]P{hello(7), {Opcode: packet.Hello, Value: "x"}}, set, locked, P{Status: 9, Value: "Locked"}},
		"lock without XERROR":   {nil, P{Opcode: packet.Lock}, locked, P{Status: 0x86, Value: "Temporary failure"}},
		"unlock with a bad CAS": {sdk, P{Opcode: packet.Unlock, CAS: 1}, store.Result{Status: store.Exists}, P{Status: 9, Value: "Locked"}},
		"unlock of no lock":     {sdk, P{Opcode: packet.Unlock, CAS: 1}, store.Result{Status: store.NotLocked}, P{Status: 0x0e, Value: "Not locked"}},

		"exists":         {sdk, P{Opcode: packet.Exists, Extras: "\x02"}, item, P{CAS: 9, Extras: seconds(0, 7, 1900000000, 0, 9) + "\x00"}},
		"exists, locked": {sdk, P{Opcode: packet.Exists}, held, P{CAS: math.MaxUint64, Extras: seconds(0, 7, 0, 1<<32-1, 1<<32-1) + "\x00"}},
		"lookup, locked": {sdk, P{Opcode: packet.Lookup, Value: withExpiry}, held, P{CAS: math.MaxUint64, Value: "doc"}},
		"mutation token": {[]P{hello(4)}, P{Opcode: packet.Delete}, item, P{CAS: 9, Extras: "redcouch" + seconds(0, 9)}},

		"quiet get that failed":  {nil, P{Opcode: packet.GetQ}, failed(store.ErrUnavailable), P{Status: 0x86, Value: "backend unavailable"}},
		"write that may be done": {sdk, set, failed(store.ErrOutcomeUnknown), P{Status: 0x84, Value: "outcome unknown, the write may have run"}},
		"full store":             {nil, set, failed(store.ErrOutOfMemory), P{Status: 0x82, Value: "Out of memory"}},
		"refusing store":         {nil, set, failed(store.ErrRefused), P{Status: 0x84, Value: "backend refused the request"}},
	} {
		t.Run(name, func(t *testing.T) {
			c.in.Key, c.in.Opaque, c.want.Opcode, c.want.Opaque = "k", 77, c.in.Opcode, 77
			// The last HELLO is decoded before the reply is encoded, and must not change it.
			s := decode(append(append(c.before, c.in), hello(7))...)
			got := s.reply(t, func(op *store.Op) { op.Result = c.result }, wire.Reply{})
			samePackets(t, got[len(c.before):len(got)-1], []P{c.want})
		})
	}
}

func TestAnswers(t *testing.T) {
	var (
		body    = []byte("body")
		getK    = P{Opcode: packet.GetKQ, Key: "AmazonElastiCache:cluster"}
		login   = P{Opcode: packet.SASLAuth, Key: "M"}
		deleteQ = P{Opcode: packet.DeleteQ, Key: "k"}
		refused = []P{{Status: 0x20, Value: "Auth failure."}}
	)
	for name, c := range map[string]struct {
		in    P
		reply wire.Reply
		want  []P
	}{
		"version":         {P{Opcode: packet.Version}, wire.Reply{}, []P{{Value: "1.6.45"}}},
		"verbosity":       {P{Opcode: packet.Verbosity, Extras: seconds(1)}, wire.Reply{}, []P{{}}},
		"stats":           {P{Opcode: packet.Stat}, wire.Reply{Stats: []wire.Stat{{Name: "pid", Value: "1"}}}, []P{{Key: "pid", Value: "1"}, {}}},
		"unknown stats":   {P{Opcode: packet.Stat, Key: "x"}, wire.Reply{Outcome: wire.Unknown}, []P{{Status: 1, Value: "Not found"}}},
		"HELLO":           {hello(0, 0x13, 8, 0x0a, 7, 0x0c, 8, 0xffff), wire.Reply{}, []P{{Value: "\x00\x07\x00\x08"}}},
		"discovery":       {P{Opcode: packet.Config, Key: "cluster"}, wire.Reply{Body: body}, []P{{Extras: seconds(0), Value: "body"}}},
		"as an item":      {getK, wire.Reply{Body: body}, []P{{Extras: seconds(0), Key: getK.Key, Value: "body"}}},
		"no cluster":      {getK, wire.Reply{Outcome: wire.Unknown}, nil},
		"login":           {login, wire.Reply{}, []P{{Value: "Authenticated"}}},
		"login step":      {login, wire.Reply{Outcome: wire.LoginContinue, Body: body}, []P{{Status: 0x21, Value: "body"}}},
		"login failed":    {login, wire.Reply{Outcome: wire.LoginFailed}, refused},
		"bad HELLO first": {P{Opcode: packet.Hello, Value: "x"}, wire.Reply{Outcome: wire.LoginRequired}, []P{{Status: 4, Value: "Invalid arguments"}}},
		"login required":  {deleteQ, wire.Reply{Outcome: wire.LoginRequired}, refused},
		"read-only user":  {deleteQ, wire.Reply{Outcome: wire.Denied}, refused},
		"flush off":       {P{Opcode: packet.FlushQ}, wire.Reply{Outcome: wire.FlushDisabled}, refused},
		"flush failed":    {P{Opcode: packet.FlushQ}, wire.Reply{Outcome: wire.Failure, Err: errors.New("x")}, []P{{Status: 0x84, Value: "Internal error"}}},
		"denied bucket":   {P{Opcode: packet.SelectBucket, Key: "b"}, wire.Reply{Outcome: wire.Denied}, []P{{Status: 0x24, Value: "Access denied"}}},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range c.want {
				c.want[i].Opcode = c.in.Opcode
			}
			samePackets(t, decode(c.in).reply(t, nil, c.reply), c.want)
		})
	}
}

func TestErrorMap(t *testing.T) {
	for asked, version := range map[uint16]int{1: 1, 2: 2, 9: 2} {
		reply := decode(P{Opcode: packet.ErrorMap, Value: packet.Numbers(asked)}).reply(t, nil, wire.Reply{})[0]
		var got struct {
			Version int
			Errors  map[string]struct {
				Name  string
				Attrs []string
			}
		}
		if err := json.Unmarshal([]byte(reply.Value), &got); err != nil {
			t.Fatal(err)
		}
		if got.Version != version || got.Errors["e"].Name != "NOT_LOCKED" {
			t.Errorf("asked for version %d, got %+v", asked, got)
		}
		// With any attribute that invites a retry, an SDK could run a write twice.
		if attrs := got.Errors["84"].Attrs; len(attrs) != 1 || attrs[0] != "internal" {
			t.Errorf("the status of an unknown outcome has the attributes %q", attrs)
		}
	}
}
