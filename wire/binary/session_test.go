package binary_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/binary"
)

type P = packet.Packet

const maxValue = 64

type call struct {
	request wire.Request
	op      store.Op
}

// session drives a codec as the gateway does.
type session struct {
	codec   binary.Codec
	pending []byte
	calls   []call
}

// feed decodes as much as it can, with nothing encoded in between.
func (s *session) feed(chunk []byte) {
	s.pending = append(slices.Clip(s.pending), chunk...)
	for len(s.pending) > 0 {
		var c call
		n := s.codec.Decode(s.pending, maxValue, &c.request, &c.op)
		s.pending = s.pending[n:]
		if c.request.Command != wire.Incomplete {
			s.calls = append(s.calls, c)
		} else if n == 0 {
			return
		}
	}
}

// reply encodes every decoded request.
func (s *session) reply(t testing.TB, run func(*store.Op), answer wire.Reply) []P {
	t.Helper()
	var out wire.Buffer
	for i := range s.calls {
		if c := &s.calls[i]; c.request.Command == wire.Data && answer.Outcome == wire.Done {
			run(&c.op)
			s.codec.Encode(&out, &c.request, &c.op)
		} else {
			s.codec.Answer(&out, &c.request, answer)
		}
	}
	in := bytes.NewReader(bytes.Join(out.Chunks(nil), nil))
	var replies []P
	for {
		p, err := packet.Read(in)
		if errors.Is(err, io.EOF) {
			return replies
		} else if err != nil {
			t.Fatal(err)
		}
		replies = append(replies, p)
	}
}

func decode(requests ...P) *session {
	s := &session{}
	s.feed(packet.Bytes(requests...))
	return s
}

// byKey stands in for a store, with a result that depends on the key alone.
func byKey(op *store.Op) {
	sum := crc32.ChecksumIEEE(op.Key)
	op.Result = store.Result{Status: store.OK, Flags: sum, CAS: 5, Value: op.Key, Number: op.Delta}
	if sum%2 == 0 {
		op.Result.Status += store.Status(sum / 2 % uint32(store.Failed))
	}
}

func hello(features ...uint16) P { return P{Opcode: packet.Hello, Value: packet.Numbers(features...)} }

var withExpiry = packet.LookupSpec(0xc5, 4, "$document.exptime") + packet.LookupSpec(0, 0, "")

func samePackets(t testing.TB, got, want []P) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("\n got %v\nwant %v", got, want)
	}
}

func describe(op store.Op) string { return fmt.Sprintf("%+v", op) }
