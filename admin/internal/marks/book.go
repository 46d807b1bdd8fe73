package marks

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"golang.org/x/sync/semaphore"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// Key is the hash in Redis.
const Key = keyspace.Marks + "marks"

const (
	beatField = "beat:"
	timeout   = 2 * time.Second

	// swap takes the version that was read, three fields with their values, and
	// fields to remove. It uses only commands that a gateway needs for items too.
	swap = `if (redis.call('HMGET', KEYS[1], 'version')[1] or '') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5], ARGV[6], ARGV[7])
for i = 8, #ARGV do redis.call('HDEL', KEYS[1], ARGV[i]) end
return 1`
)

var (
	// ErrChanged means that another gateway has written since the reading.
	ErrChanged = errors.New("the marks have changed")

	errNewer = errors.New("a newer gateway has written the marks; upgrade this one")
)

// Unusable reports whether err will last until an operator acts.
func Unusable(err error) bool { return refusal.Lasting(err) || errors.Is(err, errNewer) }

// Book is one gateway's way to the marks of one Redis. It is safe for concurrent use.
type Book struct {
	router *routing.Router
	id     string

	turn *semaphore.Weighted // a lock on last, which a caller can give up waiting for
	last Reading
}

// Open returns the book of the gateway id, which should outlast its restarts.
func Open(router *routing.Router, id string) *Book {
	return &Book{router: router, id: id, turn: semaphore.NewWeighted(1)}
}

// Read returns the marks as they are now.
func (b *Book) Read(ctx context.Context) (r Reading, err error) {
	err = b.visit(ctx, func(ctx context.Context, c *goredis.Client) error {
		r, err = b.read(ctx, c)
		return err
	})
	return r, err
}

// Beat writes a heartbeat. A gateway that has found this one silent wrote its own mark
// before that, so the Read after a Beat shows that mark.
func (b *Book) Beat(ctx context.Context) error { return b.beat(ctx, time.Now().UnixMilli()) }

// Stop tells the others not to wait for this gateway. Its mark stays.
func (b *Book) Stop(ctx context.Context) error { return b.beat(ctx, -time.Now().UnixMilli()) }

func (b *Book) beat(ctx context.Context, at int64) error {
	return b.visit(ctx, func(ctx context.Context, c *goredis.Client) error { return c.HSet(ctx, Key, beatField+b.id, at).Err() })
}

// Write stores this gateway's mark with a heartbeat, unless the marks have changed since r.
func (b *Book) Write(ctx context.Context, r Reading, own Mark) error {
	next, dropped := r.with(b.id, own)
	text, _ := json.Marshal(next) // It holds only strings and booleans.
	args := []any{r.version, "version", rand.Text(), "marks", text, beatField + b.id, time.Now().UnixMilli()}
	for _, id := range dropped {
		args = append(args, beatField+id)
	}
	return b.visit(ctx, func(ctx context.Context, c *goredis.Client) error {
		swapped, err := c.Eval(ctx, swap, []string{Key}, args...).Bool()
		if err == nil && !swapped {
			return ErrChanged
		}
		return err
	})
}

// visit runs f on the master of Key. It goes past the links, so that it neither
// waits behind clients' requests nor shows in their counters.
func (b *Book) visit(ctx context.Context, f func(context.Context, *goredis.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := b.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer b.turn.Release(1)
	if _, err := b.router.Masters(ctx); err != nil {
		return err
	}
	var outcome error
	owner, visited := b.router.MasterOf([]byte(Key)), false
	err := b.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		if m.Addr == owner {
			outcome, visited = f(ctx, m.Client), true
		}
		return nil
	})
	if !visited {
		return fmt.Errorf("the master of %s does not answer: %w", Key, cmp.Or(err, errors.New("its slot has no owner")))
	}
	return outcome
}

func (b *Book) read(ctx context.Context, c *goredis.Client) (Reading, error) {
	next := Reading{version: b.last.version, stored: b.last.stored}
	for {
		ids := slices.Collect(maps.Keys(next.stored.Gateways))
		fields := []string{"version"}
		for _, id := range ids {
			fields = append(fields, beatField+id)
		}
		values, err := texts(c.HMGet(ctx, Key, fields...))
		if err != nil {
			return Reading{}, err
		}
		if values[0] == next.version {
			b.last = b.observe(next, ids, values[1:])
			return b.last, nil
		}
		if values, err = texts(c.HMGet(ctx, Key, "version", "marks")); err != nil {
			return Reading{}, err
		}
		// A damaged document counts as a missing one, and is replaced.
		if next = (Reading{version: values[0]}); json.Unmarshal([]byte(values[1]), &next.stored) != nil && next.stored.Format <= format {
			next.stored = document{}
		}
		if next.stored.Format > format {
			return Reading{}, errNewer
		}
	}
}

// observe completes r with the heartbeats of ids.
func (b *Book) observe(r Reading, ids, beats []string) Reading {
	before := map[string]Gateway{b.id: b.last.Own}
	for _, g := range b.last.Others {
		if before[g.ID] = g; g.Live() && !slices.Contains(ids, g.ID) {
			r.Others = append(r.Others, g)
		}
	}
	for i, id := range ids {
		e, g := r.stored.Gateways[id], before[id]
		at, _ := strconv.ParseInt(beats[i], 10, 64) // A missing beat is long ago.
		switch {
		case g.beat == beats[i]:
		case g.beat != "" && at != 0:
			g.Seen, g.Beating = time.Now(), true // Its clock may be wrong.
		default:
			g.Seen = time.UnixMilli(min(max(at, -at), time.Now().UnixMilli()))
		}
		g.ID, g.Mark, g.beat, g.Stopped = id, e.Mark, beats[i], at < 0
		if g.Uses = r.stored.Tables[e.Table]; id == b.id {
			r.Own, r.Marked = g, true
		} else {
			r.Others = append(r.Others, g)
		}
	}
	slices.SortFunc(r.Others, byName)
	return r
}

// texts gives "" for a field that is missing.
func texts(cmd *goredis.SliceCmd) ([]string, error) {
	found := make([]string, len(cmd.Args())-2)
	for i, value := range cmd.Val()[:min(len(cmd.Val()), len(found))] {
		found[i], _ = value.(string)
	}
	return found, cmd.Err()
}
