// Package pulse finds out that a Redis master has come back with old data.
//
// Gateways write the time to a key on each master, over and over, and remember
// the last that each confirmed. A snapshot holds the beat of its own moment. So a
// master that lacks a confirmed beat has also lost the writes before that beat.
//
// Every master's key carries all the rollbacks that are known, so that a gateway
// learns of them from whichever it reaches.
package pulse

import (
	"context"
	"crypto/rand"
	_ "embed" // for the script
	"errors"
	"maps"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

//go:embed pulse.lua
var source string

var script = redis.NewScript(source)

var errGarbled = errors.New("a beat got a reply of an unexpected shape")

// Beat is one that a master has confirmed.
type Beat struct {
	// ID is drawn when the key is made. Beats with another are of another Redis.
	ID   string `json:"id"`
	Time int64  `json:"time"` // Unix microseconds
}

// Beats are the last ones, by the first slot of their masters.
type Beats map[int]Beat

// Watch is one gateway's view of the masters. It is safe for concurrent use.
type Watch struct {
	rollbacks atomic.Pointer[Rollbacks]

	mu    sync.Mutex
	beats Beats
	keys  map[int]string
}

// NewWatch returns a Watch that goes on from the beats of an earlier one.
func NewWatch(earlier Beats) *Watch {
	w := &Watch{beats: Beats{}, keys: map[int]string{}}
	maps.Copy(w.beats, earlier)
	w.rollbacks.Store(new(Rollbacks))
	return w
}

// Beats returns what NewWatch takes.
func (w *Watch) Beats() Beats {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.beats)
}

// Rollbacks returns those that are known. The pointer changes whenever they do.
func (w *Watch) Rollbacks() *Rollbacks { return w.rollbacks.Load() }

// Key returns that of the master with the given first slot.
func (w *Watch) Key(slot int) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	for tag := 0; w.keys[slot] == ""; tag++ {
		if text := strconv.Itoa(tag); int(topology.SlotOf([]byte(text))) == slot {
			w.keys[slot] = keyspace.Marks + "pulse:{" + text + "}"
		}
	}
	return w.keys[slot]
}

// Beat writes one to the master that has ranges, and learns what that knows. The
// time now is for a Redis whose scripts may not ask its own.
func (w *Watch) Beat(ctx context.Context, master redis.Scripter, ranges []topology.Range, now int64) error {
	slots := make([][2]int, len(ranges))
	for i, r := range ranges {
		slots[i] = [2]int{r.First, r.Last}
	}
	stored, err := w.beat(ctx, master, slots, now, "")
	if known := w.Rollbacks().String(); err == nil && stored != known {
		_, err = w.beat(ctx, master, slots, now, known)
	}
	return err
}

func (w *Watch) beat(ctx context.Context, master redis.Scripter, slots [][2]int, now int64, rollbacks string) (stored string, _ error) {
	first := slots[0][0]
	w.mu.Lock()
	last := w.beats[first]
	w.mu.Unlock()
	reply, err := script.Run(ctx, master, []string{w.Key(first)}, rand.Text(), now, last.ID, last.Time, rollbacks).StringSlice()
	if err != nil {
		return "", err
	}
	if len(reply) != 5 {
		return "", errGarbled
	}
	id, written, lost, stored := reply[0], reply[2] == "1", reply[3] == "1", reply[4]
	if now, err = strconv.ParseInt(reply[1], 10, 64); err != nil {
		return "", errGarbled
	}

	told := parse(stored)
	if lost {
		told = append(told, Rollback{Point: last.Time, Found: now, Slots: slots})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if known := w.Rollbacks(); len(told) > 0 {
		if union := known.with(told...); union.String() != known.String() {
			w.rollbacks.Store(&union)
		}
	}
	if newest := w.beats[first]; written && (id != newest.ID || now > newest.Time) {
		w.beats[first] = Beat{id, now}
	}
	return stored, nil
}
