package doctor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

const (
	// probeTTL ends a probe item that could not be deleted.
	probeTTL = 60
	// maxKeyTries finds a key even for a master with one slot.
	maxKeyTries = 25 * topology.Slots
)

var errAltered = errors.New("the value came back altered")

// Access is what a master let the gateway do.
type Access struct {
	// Step is the part of the probe that failed with Err.
	Step string
	Err  error
	// Denied are the commands that the user may not run, as an ACL rule names them.
	Denied []string
	// DeniedKeys means that the user may not touch the items' keys.
	DeniedKeys bool
}

// probe sends an item of its own the way that clients' items take.
func probe(ctx context.Context, s backend.Redis, m routing.Master, terms store.Terms) (a Access) {
	space, _ := keyspace.Of(terms.Namespace) // The flags have been checked.
	key := keyOn(s.Router(), space.Prefix, m.Addr)
	if key == nil {
		return Access{Step: "write", Err: errors.New("it has just lost its slots")}
	}
	a.Denied, a.DeniedKeys = denied(ctx, m.Client, space.Prefix+string(key), terms.Encoding == store.Compact, s.Router().Mode() == "cluster")

	terms.MaxValueSize = 0
	for _, step := range probeSteps {
		// After a failure, the item is still to be removed.
		if a.Err != nil && step.name != "delete" {
			continue
		}
		deadline, _ := ctx.Deadline()
		terms.Timeout = max(time.Until(deadline)/2, time.Millisecond)
		if err := step.run(s, terms, key); err != nil && a.Err == nil {
			a.Step, a.Err = step.name, err
		}
		if a.Step == "write" {
			break
		}
	}
	return a
}

// probeStep is one batch of the probe. Its name completes "the gateway cannot ... an item".
type probeStep struct {
	name  string
	ops   []store.Op
	value string // that a read in it must return
}

const (
	// Some servers' scripts take every value for UTF-8.
	probeValue = "probe \x00\xff\r\n"
	// probeLarge is above each size at which the store changes its ways.
	probeLarge = 5000
)

// probeSteps have every form of call that the store makes under the batch's terms:
// plain commands, transactions, each part of the script, and scripts in a transaction.
var probeSteps = func() []probeStep {
	set := func(mode store.Mode, value string) store.Op {
		return store.Op{Verb: store.Set, Mode: mode, Value: []byte(value), TTL: probeTTL}
	}
	get := func(options store.Option) store.Op { return store.Op{Verb: store.Get, Options: options, TTL: probeTTL} }
	large, read, count := strings.Repeat("x", probeLarge), get(store.WantValue), store.Op{Verb: store.Arithmetic, Delta: 1}
	return []probeStep{
		{"write", []store.Op{set(store.Add, "0")}, ""},
		{"write", []store.Op{set(0, probeValue)}, ""},
		{"read", []store.Op{read}, probeValue},
		{"read the lifetime of", []store.Op{get(store.WantTTL)}, ""},
		{"note a read of", []store.Op{get(store.WantValue | store.WantAccess)}, probeValue},
		{"touch", []store.Op{get(store.WithTTL | store.StatusOnly)}, ""},
		{"store a large value in", []store.Op{set(0, large)}, ""},
		{"append to", []store.Op{set(store.Append, "y"), read}, large + "y"},
		{"pipeline writes of", []store.Op{set(0, "1"), count, set(store.Append, "3"), read}, "23"},
		{"delete", []store.Op{{Verb: store.Delete, Options: store.StatusOnly}}, ""},
	}
}()

func (step probeStep) run(s store.Store, terms store.Terms, key []byte) error {
	b := store.Batch{Ops: slices.Clone(step.ops), Terms: terms}
	for i := range b.Ops {
		b.Ops[i].Key = key
	}
	s.Do(&b)
	for _, op := range b.Ops {
		switch res := op.Result; {
		case res.Err != nil:
			return res.Err
		case res.Status != store.OK:
			return errors.New("the item was gone at once")
		case op.Options.Has(store.WantValue) && string(res.Value) != step.value:
			return errAltered
		}
	}
	return nil
}

// keyOn returns an unused key that the master at addr owns, or nil.
func keyOn(router *routing.Router, prefix, addr string) []byte {
	stem := []byte(prefix + "redcouch-doctor-" + rand.Text() + "-")
	for i := range int64(maxKeyTries) {
		if key := strconv.AppendInt(stem, i, 10); router.MasterOf(key) == addr {
			return key[len(prefix):]
		}
	}
	return nil
}

// The commands that a gateway has no stand-in for, each in a form that changes
// nothing. Redis checks the permission before it looks at the arguments.
var (
	alwaysNeeded = []string{
		"eval return 1 KEY", "evalsha 0 1 KEY", "hmget KEY d", "hexists KEY d", "hset KEY one too few", "hdel KEY d",
		"expire KEY 1", "persist KEY", "pttl KEY", "unlink KEY", "scan 0 count 1", "dbsize",
	}
	neededForCompact = []string{
		"get KEY", "set KEY v xx", "exists KEY", "getrange KEY 0 0", "setrange KEY -1 v", "strlen KEY", "multi", "exec",
	}
	neededInCluster = []string{"cluster nodes", "asking"}
)

// denied tries each command by itself. When a script is denied one, Redis before
// 7.2 does not say which.
func denied(ctx context.Context, c *goredis.Client, key string, compact, cluster bool) (commands []string, keys bool) {
	lines := alwaysNeeded
	if compact {
		lines = slices.Concat(lines, neededForCompact)
	}
	if cluster {
		lines = slices.Concat(lines, neededInCluster)
	}
	pipe := c.Pipeline()
	for _, line := range lines {
		var args []any
		for word := range strings.FieldsSeq(strings.Replace(line, "KEY", key, 1)) {
			args = append(args, word)
		}
		pipe.Do(ctx, args...)
	}
	tried, _ := pipe.Exec(ctx) // Each has its own error.
	for _, cmd := range tried {
		switch {
		case refusal.Of(cmd.Err()) != refusal.NoPermission:
		case !refusal.Names(cmd.Err(), cmd.Name()):
			keys = true
		case cmd.Name() == "cluster":
			commands = append(commands, fmt.Sprint("cluster|", cmd.Args()[1]))
		default:
			commands = append(commands, cmd.Name())
		}
	}
	return commands, keys
}
