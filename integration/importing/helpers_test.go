package importing

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const day = 24 * time.Hour

// counts are the figures of an import that tests compare.
type counts struct {
	Copied    int `json:"copied"`
	Existing  int `json:"skipped_existing"`
	Gone      int `json:"skipped_gone"`
	Misplaced int `json:"skipped_misplaced"`
	Failed    int `json:"failed"`
}

// outcome is how an import ended.
type outcome struct {
	counts
	Complete bool    `json:"complete"`
	Seconds  float64 `json:"duration_seconds"`
	From     string  `json:"source_placement"`

	output  string // both streams
	process *os.ProcessState
}

// startImport returns the process, and a function that waits for its end.
func startImport(t testing.TB, server, source string, flags ...string) (*os.Process, func() outcome) {
	t.Helper()
	rcctl := harness.RcctlBinary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 10*harness.Patience)
	t.Cleanup(cancel)
	args := []string{"import", source, "--server", server, "-o", "json", "--request-timeout", harness.Patience.String()}
	cmd := exec.CommandContext(ctx, rcctl, append(args, flags...)...)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	must.Succeed(t, cmd.Start())
	return cmd.Process, func() outcome {
		t.Helper()
		_ = cmd.Wait() // the caller judges the exit code
		o := outcome{output: stdout.String() + stderr.String(), process: cmd.ProcessState}
		if stdout.Len() > 0 {
			must.Succeed(t, json.Unmarshal(stdout.Bytes(), &o))
		}
		return o
	}
}

func runImport(t testing.TB, server, source string, flags ...string) outcome {
	t.Helper()
	_, wait := startImport(t, server, source, flags...)
	return wait()
}

// want checks an import that ran to its end.
func (o outcome) want(t testing.TB, want counts) {
	t.Helper()
	if o.counts != want || !o.Complete || o.process.ExitCode() != min(want.Failed, 1) {
		t.Fatalf("got %v and:\n%s\nwant %+v", o.process, o.output, want)
	}
}

func (o outcome) wantRefusal(t testing.TB, code int, words string) {
	t.Helper()
	if o.process.ExitCode() != code || !strings.Contains(o.output, words) || strings.Contains(o.output, "hunter") {
		t.Errorf("got %v and:\n%s\nwant exit code %d, %q and no password", o.process, o.output, code, words)
	}
}

func connect(t testing.TB, addr string) *client.Client {
	c, err := client.New(client.Config{Addrs: []string{addr}, Timeout: harness.Patience})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// startGateway starts a gateway that a busy machine does not make fail.
func startGateway(t testing.TB, args ...string) *harness.Gateway {
	g := harness.StartGateway(t, args...)
	g.Rcctl(t, "", "config", "set", "backend_timeout", "30s", "--request-timeout", harness.Patience.String())
	return g
}

// numbered returns the items from first up to end, with every kind of lifetime.
func numbered(prefix string, first, end int) (items []client.Item) {
	for i := first; i < end; i++ {
		items = append(items, client.Item{
			Key:   fmt.Sprint(prefix, i),
			Value: bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(i)), i%50),
			Flags: uint32(i) * 2654435761,
			TTL:   []time.Duration{0, 5 * time.Hour, 30 * day, 31 * day, 1000 * day}[i%5],
		})
	}
	return items
}

// awkward returns items whose keys hold every byte, at every length that matters.
func awkward(prefix string) []client.Item {
	items := numbered(prefix, 0, 260)
	for b := range 256 {
		items[b].Key = prefix + string([]byte{byte(b)}) + "%41+"
	}
	items[256].Key = prefix + strings.Repeat("\n", 186-len(prefix))
	items[257].Key = prefix + strings.Repeat(" ", 187-len(prefix))
	items[258].Key = prefix + strings.Repeat("\x00", 250-len(prefix))
	items[259].Key, items[259].Value = prefix+strings.Repeat("\xff", 250-len(prefix)), bytes.Repeat([]byte("END\r\n"), 150_000)
	return items
}

// viaBinary does what op says for a key that the meta protocol cannot carry.
// That protocol does not tell the TTL.
func viaBinary(t testing.TB, addr string, op client.Op) client.Result {
	request := packet.Packet{Opcode: packet.Get, Key: op.Key}
	if op.Verb == client.Set {
		request.Opcode, request.Value = packet.Set, string(op.Value)
		request.Extras = packet.Numbers(op.Flags, uint32(memcache.Expiry(op.TTL)))
	}
	reply := packet.Dial(t, addr).Expect(0, request)
	item := client.Item{Key: op.Key, Value: []byte(reply.Value), TTL: op.TTL}
	if reply.Extras != "" {
		item.Flags = binary.BigEndian.Uint32([]byte(reply.Extras))
	}
	return client.Result{Item: item}
}

func apply(t testing.TB, addr string, verb client.Verb, items []client.Item) []client.Result {
	t.Helper()
	c := connect(t, addr)
	defer c.Close()
	ops := make([]client.Op, len(items))
	for i, item := range items {
		ops[i] = client.Op{Verb: verb, Key: item.Key, Value: item.Value, Flags: item.Flags, TTL: item.TTL}
	}
	results := c.Do(t.Context(), ops)
	for i, r := range results {
		if errors.Is(r.Err, client.ErrInvalidKey) {
			results[i] = viaBinary(t, addr, ops[i])
		} else if r.Err != nil {
			t.Fatalf("key %q: %v", ops[i].Key, r.Err)
		}
	}
	return results
}

// verify checks each item at addr. They were stored at the source after start.
func verify(t testing.TB, addr string, items []client.Item, start time.Time) {
	t.Helper()
	// Each of two servers rounds to seconds, and memcached's clock may lag.
	const rounding = 5 * time.Second
	for i, r := range apply(t, addr, client.Get, items) {
		got, want := r.Item, items[i]
		aged := want.TTL - got.TTL
		if !bytes.Equal(got.Value, want.Value) || got.Flags != want.Flags || (got.TTL == 0) != (want.TTL == 0) ||
			aged < -rounding || aged > time.Since(start)+rounding {
			t.Fatalf("key %q has %.40q, flags %d, TTL %v; want %.40q, %d, %v", want.Key, got.Value, got.Flags, got.TTL, want.Value, want.Flags, want.TTL)
		}
	}
}

func wantAbsent(t testing.TB, addr string, keys ...string) {
	t.Helper()
	for _, key := range keys {
		if _, err := connect(t, addr).Inspect(t.Context(), key); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("looking for %q gave %v", key, err)
		}
	}
}
