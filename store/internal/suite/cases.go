package suite

import (
	"cmp"
	_ "embed"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

//go:embed testdata/cases.txt
var cases string

var statusNames = map[store.Status]string{
	store.OK: "OK", store.NotFound: "NotFound", store.NotStored: "NotStored", store.Exists: "Exists",
	store.NonNumeric: "NonNumeric", store.TooLarge: "TooLarge", store.Locked: "Locked",
	store.NotLocked: "NotLocked", store.Deferred: "Deferred", store.Failed: "Failed",
}

var verbs = map[string]store.Op{
	"get":     {Verb: store.Get},
	"mg":      {Verb: store.Get, Options: store.Leases},
	"set":     {Verb: store.Set},
	"add":     {Verb: store.Set, Mode: store.Add},
	"replace": {Verb: store.Set, Mode: store.Replace},
	"append":  {Verb: store.Set, Mode: store.Append},
	"prepend": {Verb: store.Set, Mode: store.Prepend},
	"delete":  {Verb: store.Delete},
	"incr":    {Verb: store.Arithmetic, Delta: 1},
	"decr":    {Verb: store.Arithmetic, Mode: store.Decrement, Delta: 1},
	"lock":    {Verb: store.Lock, LockFor: time.Hour},
	"unlock":  {Verb: store.Unlock},
}

var flagOptions = map[byte]store.Option{
	'v': store.WantValue, 's': store.WantSize, 't': store.WantTTL, 'h': store.WantAccess, 'u': store.NoBump,
	'T': store.WithTTL, 'N': store.WithVivify, 'R': store.WithRecache, 'C': store.WithCompare, 'E': store.WithCAS,
	'I': store.Invalidate, 'x': store.DropValue, 'K': store.KeepTTL, 'q': store.StatusOnly,
}

var word = regexp.MustCompile(`"[^"]*"|\S+`)

// parse reads a request in the notation of testdata/cases.txt.
func parse(t *testing.T, request, key string, lastCAS uint64) store.Op {
	t.Helper()
	words := word.FindAllString(request, -1)
	op, ok := verbs[words[0]]
	if !ok {
		t.Fatalf("unknown verb in %q", request)
	}
	op.Key = []byte(key)
	for _, w := range words[1:] {
		n, _ := strconv.ParseUint(w[1:], 10, 64)
		signed, _ := strconv.ParseInt(w[1:], 10, 64)
		switch w[1:] {
		case "$":
			n = lastCAS
		case "$-":
			n = lastCAS - 1
		}
		expiry := store.Expiry(signed)
		if strings.HasPrefix(w[1:], "+") {
			expiry += store.Expiry(time.Now().Unix())
		}
		switch w[0] {
		case '"':
			value, _ := strconv.Unquote(w)
			op.Value = []byte(value)
		case 'T':
			op.TTL = expiry
			if op.Options.Has(store.WithRecache) {
				op.Options |= store.RecacheFirst
			}
		case 'N':
			op.Vivify = expiry
		case 'R':
			op.Recache = expiry
		case 'C':
			op.Compare = n
		case 'E':
			op.NewCAS = n
		case 'F':
			op.Flags = uint32(n)
		case 'D':
			op.Delta = n
		case 'J':
			op.Initial = n
		case 'L':
			op.LockFor = time.Duration(n) * time.Second
		}
		op.Options |= flagOptions[w[0]]
	}
	return op
}

// render writes a result in the notation of testdata/cases.txt.
func render(op store.Op, res store.Result, lastCAS uint64) string {
	if res.Status != store.OK || op.Options.Has(store.StatusOnly) {
		return strings.TrimSuffix(fmt.Sprint(statusNames[res.Status], " ", res.Err), " <nil>")
	}
	words := []string{"OK"}
	add := func(when bool, format string, value any) {
		if when {
			words = append(words, fmt.Sprintf(format, value))
		}
	}
	// Whole hundreds leave a slow machine 99 seconds.
	hundreds := func(ttl int64) int64 { return min(ttl, 0) + (max(ttl, 0)+99)/100*100 }
	add(op.Options.Has(store.WantValue) || res.Value != nil, "%q", res.Value)
	add(op.Verb == store.Arithmetic, "%d", res.Number)
	add(res.Flags != 0, "f%d", res.Flags)
	add(op.Options.Has(store.WantSize), "s%d", res.Size)
	add(op.Options.Has(store.WantTTL), "t%d", hundreds(res.TTL))
	add(op.Options.Has(store.WantTTL) && hundreds(res.PriorTTL) != hundreds(res.TTL), "was%d", hundreds(res.PriorTTL))
	add(res.Idle > 99, "idle%d", res.Idle)
	for i, name := range []string{"W", "X", "Z", "fetched", "created", "held"} {
		add(res.State.Has(1<<i), "%s", name)
	}
	overridden := res.CAS < 1000 || res.CAS >= 1<<62
	add(overridden && res.CAS != lastCAS, "c%d", res.CAS)
	add(!overridden && res.CAS != lastCAS, "c%c", "-=+"[cmp.Compare(res.CAS, lastCAS)+1])
	return strings.Join(words, " ")
}

func testCases(t *testing.T, all targets) {
	for _, c := range strings.Split(cases, "\n## ")[1:] {
		lines := strings.Split(strings.TrimSpace(c), "\n")
		t.Run(lines[0], func(t *testing.T) {
			all.each(t, func(t *testing.T, s target) {
				if strings.HasSuffix(lines[0], "(not compact)") && s.terms.Encoding == store.Compact {
					return
				}
				s.terms.MaxValueSize = 40
				var lastCAS uint64
				for _, line := range lines[1:] {
					request, want, _ := strings.Cut(line, "=> ")
					op := parse(t, request, "key", lastCAS)
					res := s.do(op)[0]
					if got := render(op, res, lastCAS); got != want {
						t.Fatalf("%s\n got %s", line, got)
					}
					if res.Status == store.OK && !op.Options.Has(store.StatusOnly) {
						lastCAS = res.CAS
					}
				}
			})
		})
	}
}
