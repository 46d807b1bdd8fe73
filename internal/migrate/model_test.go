package migrate

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

// draw makes an operation that the dialect can say. A Compare of 1 stands for the
// item's CAS as it was last read.
func draw(random *rand.Rand, dialect pool.Dialect, keys []string) store.Op {
	op := store.Op{Key: []byte(keys[random.IntN(len(keys))])}
	switch random.IntN(12) {
	case 0, 1, 2:
		op.Verb, op.Options = store.Get, store.WantValue|store.IgnoreCAS
	case 3:
		op.Verb, op.Options = store.Get, store.WantValue|store.WantSize|store.Leases
	case 4:
		op.Verb, op.Options, op.TTL = store.Get, store.WithTTL|store.WantValue*store.Option(random.IntN(2)), 900
	case 5:
		op.Verb = store.Delete
	case 6, 7:
		op.Verb, op.Mode, op.Delta = store.Arithmetic, store.Decrement*store.Mode(random.IntN(2)), random.Uint64N(30)
		if dialect != pool.Text && random.IntN(2) == 0 {
			op.Options, op.Initial = store.WithVivify, 7
		}
	case 8:
		op.Verb, op.Options, op.Compare, op.Value = store.Set, store.WithCompare, 1+random.Uint64N(2), []byte("swapped")
	default:
		op.Verb, op.Mode, op.Flags = store.Set, store.Mode(random.IntN(5)), random.Uint32()
		op.Value = []byte([]string{"1", "25", "", "x\r\nEND\r\n", strings.Repeat("v", 20_000)}[random.IntN(5)])
	}
	if op.Writes() && op.Verb != store.Delete && random.IntN(2) == 0 {
		op.Options |= store.IgnoreCAS // as from a text client
	}
	return op
}

// outcomes runs ops after reading each key's CAS, and spells what a client sees.
func outcomes(on store.Store, terms store.Batch, ops []store.Op) (seen []string) {
	ops = slices.Clone(ops)
	for i := range ops {
		if op := &ops[i]; op.Compare == 1 {
			op.Compare = cmp.Or(run(on, terms, get(string(op.Key)))[0].CAS, 1<<61)
		} else if op.Compare != 0 {
			op.Compare = 1 << 61
		}
	}
	for i, res := range run(on, terms, ops...) {
		text := fmt.Sprint("verb ", ops[i].Verb, " mode ", ops[i].Mode, " options ", ops[i].Options, ": ", res.Status, res.Err, res.Number)
		if res.Status == store.OK && ops[i].Options.Has(store.WantValue) {
			text += fmt.Sprintf(" %d %d %.30q", res.Flags, len(res.Value), res.Value)
		}
		seen = append(seen, text)
	}
	return seen
}

func TestAMoveAnswersAsOneStoreWould(t *testing.T) {
	t.Parallel()
	odd := []string{"a b\r\n", strings.Repeat("long ", 50)}
	like := func(name string, keys ...string) func(*testing.T) (*subject, []string) {
		return func(t *testing.T) (*subject, []string) {
			servers, _ := startPool(t, 1)
			return begin(t, Config{}, "memcached://"+harness.StartImpostor(t, harness.Manners[name], servers[0].Addr).Addr, 3600), keys
		}
	}
	for name, start := range map[string]func(*testing.T) (*subject, []string){
		"text like 1.4": like("1.4", odd...), "text like 1.5.16": like("1.5.16", odd...), "text like mcrouter": like("mcrouter"),
		"early-meta like 1.6.6": like("1.6.6", odd...), "meta like ElastiCache Serverless": like("serverless", odd[0]),
		"meta": func(t *testing.T) (*subject, []string) {
			_, url := startPool(t, 3)
			return begin(t, Config{}, url, 0), odd
		},
		"binary": func(t *testing.T) (*subject, []string) {
			_, url := startPool(t, 2, "-B", "binary")
			s := begin(t, Config{}, url, 3600)
			s.terms.Encoding = store.Compact
			return s, odd
		},
		"text": func(t *testing.T) (*subject, []string) {
			servers, _ := startPool(t, 2)
			return begin(t, Config{}, "memcached://"+twemproxy(t, servers), 3600), nil
		},
		"meta with TLS and a login": func(t *testing.T) (*subject, []string) {
			ca, users := harness.NewCA(t), filepath.Join(t.TempDir(), "users")
			cert := ca.Issue(t, "old")
			must.Succeed(t, os.WriteFile(users, []byte("app:hunter2\n"), 0o600))
			servers, _ := startPool(t, 1, "-Y", users, "-Z", "-o", "ssl_chain_cert="+cert.CertFile+",ssl_key="+cert.KeyFile)
			s := begin(t, Config{
				Password: func() string { return "hunter2" }, TLS: func() *tls.Config { return &tls.Config{RootCAs: ca.Pool} },
			}, "memcacheds://app@"+servers[0].Addr, 0)
			s.terms.Encoding = store.Hex
			return s, odd[:1]
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, keys := start(t)
			dialect := s.order.Plan.Servers[0].Dialects[0]
			if !strings.HasPrefix(name, string(dialect)) {
				t.Fatalf("the dialect is %s", dialect)
			}
			keys = append(slices.Clone(keys), "noreply")
			for i := range 40 {
				keys = append(keys, fmt.Sprint("key", i))
			}
			model, random := memory.New(64<<20), rand.New(rand.NewPCG(1, 2))
			defer model.Close()
			for round := range 120 {
				if round == 110 && s.copyBack().Failed > 0 {
					t.Fatal("an item was not pushed")
				}
				if stage, ok := map[int]Stage{45: Warming, 70: Returning, 80: Warming, 95: Returning, 110: Passing}[round]; ok {
					s.enter(stage)
				}
				ops := make([]store.Op, 1+random.IntN(24))
				some := keys[:1+random.IntN(len(keys))]
				for i := range ops {
					ops[i] = draw(random, dialect, some)
				}
				got, want := outcomes(s, s.terms, ops), outcomes(model, s.terms, ops)
				for i := range got {
					if got[i] != want[i] {
						t.Fatalf("round %d, %.20q: got %s, want %s", round, ops[i].Key, got[i], want[i])
					}
				}
			}
			if report := s.Reports()[s.terms.Namespace]; report.Pulled < 10 || report.Pushed < 10 || report.RedisHits == 0 {
				t.Errorf("the move did little: %+v", report)
			}
		})
	}
}
