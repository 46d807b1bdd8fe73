// Package asciitest drives a text codec the way a connection does, for the
// tests of packages text and meta.
//
//	input ─▶ pieces ─▶ Decode ─▶ Server.Run or Server.Verdict ─▶ Encode or Answer
package asciitest

import (
	"bufio"
	"bytes"
	"hash/crc32"
	"io"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/text"
)

// MaxValueSize is the limit that a Server decodes with.
const MaxValueSize = 64

// Server stands in for a gateway and its store.
type Server struct {
	// Run sets an operation's result. Nil means ByKey.
	Run func(*store.Op)
	// Verdict, if set, answers every request in place of the store.
	Verdict *wire.Reply

	// Requests and Ops are what Serve decoded. Closed says that the last
	// request ended the connection, and Held is the most input that waited.
	Requests []wire.Request
	Ops      []store.Op
	Closed   bool
	Held     int
}

// Serve feeds input to a new codec, at most piece bytes at a time, and returns
// the replies. A piece of 0 is all of it.
func (s *Server) Serve(input string, piece int) string {
	if piece == 0 {
		piece = len(input)
	}
	return s.serve(slices.Collect(slices.Chunk([]byte(input), max(piece, 1))))
}

func (s *Server) serve(pieces [][]byte) string {
	s.Requests, s.Ops, s.Closed, s.Held = nil, nil, false, 0
	codec := text.NewCodec()
	var in []byte
	for _, piece := range pieces {
		in = append(in, piece...)
		for len(in) > 0 && !s.Closed {
			var r wire.Request
			var op store.Op
			n := codec.Decode(in, MaxValueSize, &r, &op)
			in = in[n:]
			if r.Command != wire.Incomplete {
				s.Requests, s.Ops, s.Closed = append(s.Requests, r), append(s.Ops, op), r.Traits.Has(wire.Close)
			} else if n == 0 {
				break
			}
		}
		if s.Closed {
			break
		}
		s.Held = max(s.Held, len(in))
	}

	// Encoding last of all proves that decoding may run ahead.
	var out wire.Buffer
	for i := range s.Requests {
		r, op := &s.Requests[i], s.Ops[i]
		switch {
		case s.Verdict != nil:
			codec.Answer(&out, r, *s.Verdict)
		case r.Command != wire.Data:
			codec.Answer(&out, r, wire.Reply{})
		case s.Run != nil:
			s.Run(&op)
			codec.Encode(&out, r, &op)
		default:
			ByKey(&op)
			codec.Encode(&out, r, &op)
		}
	}
	return string(bytes.Join(out.Chunks(nil), nil))
}

// Always makes every operation end in res.
func Always(res store.Result) func(*store.Op) {
	return func(op *store.Op) { op.Result = res }
}

// ByKey derives a result from the key alone, so that a fuzzer reaches every
// status and state, and gets the same ones however its input is split.
func ByKey(op *store.Op) {
	sum := crc32.ChecksumIEEE(op.Key)
	op.Result = store.Result{
		Status: store.OK, State: store.State(sum >> 8), Flags: sum, CAS: uint64(len(op.Key)),
		Value: op.Key, Size: len(op.Key), Number: op.Delta, TTL: int64(op.TTL), PriorTTL: -1,
	}
	if sum&1 == 1 {
		op.Result.Status = store.Status(sum >> 16 % uint32(store.Failed+1))
	}
}

// clockTTL matches a reply flag that may depend on the time of day.
var clockTTL = regexp.MustCompile(` t\d+`)

// Check holds any input to what must be true of all: the replies do not depend
// on how it is split, they are well framed, and the store gets only operations
// that it can run.
func Check(t *testing.T, input []byte, cut uint16) {
	t.Helper()
	var s Server
	whole := s.Serve(string(input), 0)
	for i, op := range s.Ops {
		if s.Requests[i].Command == wire.Data &&
			(op.Verb == 0 || len(op.Key) == 0 || len(op.Key) > store.MaxKeyLength || len(op.Value) > MaxValueSize) {
			t.Fatalf("%q gave the operation %+v", input, op)
		}
	}
	checkFraming(t, whole)

	at := int(cut) % (len(input) + 1)
	want := clockTTL.ReplaceAllString(whole, "")
	for _, got := range []string{s.Serve(string(input), 1), s.serve([][]byte{input[:at], input[at:]})} {
		if clockTTL.ReplaceAllString(got, "") != want {
			t.Fatalf("%q\nwhole: %q\nsplit: %q", input, whole, got)
		}
	}
}

var (
	blockLine = regexp.MustCompile(`^(?:(?:VALUE|CONFIG) [^ ]+ \d+ (\d+)(?: \d+)?|VA (\d+)(?: .*)?)\r\n$`)
	plainLine = regexp.MustCompile(`^(?:END|ERROR|OK|RESET|(?:NOT_)?STORED|EXISTS|NOT_FOUND|DELETED|TOUCHED|\d+|` +
		`(?:CLIENT_ERROR|SERVER_ERROR|VERSION) [ -~]+|(?:HD|EN|NF|NS|EX|MN|ME)(?: .+)?)\r\n$`)
)

func checkFraming(t *testing.T, replies string) {
	t.Helper()
	r := bufio.NewReader(bytes.NewBufferString(replies))
	for {
		line, err := r.ReadString('\n')
		if err != nil && line == "" {
			return
		}
		if m := blockLine.FindStringSubmatch(line); m != nil {
			size, _ := strconv.Atoi(m[1] + m[2])
			block := make([]byte, size+2)
			if _, err := io.ReadFull(r, block); err != nil || string(block[size:]) != "\r\n" {
				t.Fatalf("bad data block after %q in %q", line, replies)
			}
		} else if !plainLine.MatchString(line) {
			t.Fatalf("bad line %q in %q", line, replies)
		}
	}
}

// NoAllocation fails t if serving any of the named inputs allocates.
func NoAllocation(t *testing.T, inputs map[string]string) {
	for name, input := range inputs {
		if n := testing.AllocsPerRun(10, loop(input)); n != 0 {
			t.Errorf("%s allocates %v times", name, n)
		}
	}
}

// Benchmark times the serving of each named input.
func Benchmark(b *testing.B, inputs map[string]string) {
	for name, input := range inputs {
		b.Run(name, func(b *testing.B) {
			for serve := loop(input); b.Loop(); {
				serve()
			}
		})
	}
}

// loop returns a function that decodes and encodes all of input as hits, with
// the buffers that a connection would reuse.
func loop(input string) func() {
	var (
		codec text.Codec
		out   wire.Buffer
		r     wire.Request
		op    store.Op
	)
	buf, value := []byte(input), make([]byte, 100)
	return func() {
		out.Reset()
		copy(buf, input)
		for in := buf; len(in) > 0; {
			r, op = wire.Request{}, store.Op{}
			in = in[codec.Decode(in, 0, &r, &op):]
			if r.Command != wire.Data {
				panic("not a data request: " + input)
			}
			op.Result = store.Result{Status: store.OK, Value: value, Size: len(value), CAS: 1 << 60, Number: 7}
			codec.Encode(&out, &r, &op)
		}
	}
}
