package faults

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

const (
	seed        = 5
	workerCount = 6
	sharedKeys  = 24
	// Each worker also has keys to itself, which show the order within a pipeline.
	privateKeys = 2
	maxPipeline = 6
	keyCount    = sharedKeys + workerCount*privateKeys
)

var verbs = []string{"get", "gets", "gets", "set", "add", "replace", "cas", "incr", "incr", "append", "append", "delete"}

// load is a set of workers, spread over the gateways.
type load struct {
	t        *testing.T
	gateways []*harness.Gateway
	flips    int
	model    porcupine.Model
	started  time.Time
	workers  []*worker
	urged    atomic.Int64 // when the test last waited for the load, as a time since started
	stopping atomic.Bool
	running  sync.WaitGroup
}

type worker struct {
	*client
	random          *rand.Rand
	verbs           []string
	shared, private []string
	seenCAS         map[string]uint64
	history         []event
	rounds, errors  atomic.Int64
}

// startLoad returns once the load is under way. It needs keyCount unused keys.
func startLoad(t *testing.T, gateways []*harness.Gateway, keys []string) *load {
	t.Helper()
	return startLoadOf(t, gateways, keys, verbs)
}

// startLoadOf draws each request from the given verbs.
func startLoadOf(t *testing.T, gateways []*harness.Gateway, keys, verbs []string) *load {
	t.Helper()
	l := &load{t: t, model: modelFor(t), gateways: gateways, started: time.Now()}
	for i := range workerCount {
		w := &worker{
			client:  dial(t, gateways[i%len(gateways)]),
			random:  rand.New(rand.NewPCG(seed, uint64(i))),
			verbs:   verbs,
			shared:  keys[:sharedKeys],
			private: keys[sharedKeys+i*privateKeys:][:privateKeys],
			seenCAS: map[string]uint64{},
		}
		l.run(w, func() error { return w.round(l.started) })
	}
	l.advance(20)
	return l
}

// run adds a worker, which repeats round until the load stops.
func (l *load) run(w *worker, round func() error) {
	number := len(l.workers)
	l.workers = append(l.workers, w)
	l.t.Cleanup(func() {
		l.stopping.Store(true)
		if w.client != nil {
			_ = w.conn.Close()
		}
		l.running.Wait()
	})
	l.running.Go(func() {
		for !l.stopping.Load() {
			if err := round(); err != nil {
				l.t.Errorf("worker %d: %v", number, err)
				return
			}
			// The pause keeps the history short, and the servers responsive. It grows
			// while the test waits for something else, such as a failover.
			unurged := time.Since(l.started) - time.Duration(l.urged.Load())
			time.Sleep(time.Millisecond + min(unurged/50, 50*time.Millisecond))
		}
	})
}

// flushThrough adds a worker that sends flush_all over and over, with time in
// between for the keys to fill.
func (l *load) flushThrough(g *harness.Gateway) {
	w, others := &worker{client: dial(l.t, g)}, l.workers[0]
	l.run(w, func() error {
		for goal := others.rounds.Load() + 3; others.rounds.Load() < goal && !l.stopping.Load(); {
			time.Sleep(time.Millisecond)
		}
		return w.exchange(l.started, request{verb: flushAll})
	})
}

func (w *worker) choose() request {
	keys := w.shared
	if w.random.IntN(2) == 0 {
		keys = w.private
	}
	r := request{verb: w.verbs[w.random.IntN(len(w.verbs))], key: keys[w.random.IntN(len(keys))]}
	switch r.verb {
	case "set", "add", "replace", "cas":
		r.arg = strconv.Itoa(1000 + w.random.IntN(9000))
	case "incr", "append":
		r.arg = strconv.Itoa(1 + w.random.IntN(9))
	}
	if r.cas = w.seenCAS[r.key]; r.verb == "cas" && r.cas == 0 {
		r.verb, r.arg = "gets", ""
	}
	return r
}

// round sends a pipeline of its own choice.
func (w *worker) round(started time.Time) error {
	requests := make([]request, 1+w.random.IntN(maxPipeline))
	for i := range requests {
		requests[i] = w.choose()
	}
	return w.exchange(started, requests...)
}

// exchange sends one pipeline and records its replies.
func (w *worker) exchange(started time.Time, requests ...request) error {
	from := int64(time.Since(started))
	if err := w.send(requests...); err != nil {
		return err
	}
	for _, r := range requests {
		got, err := w.receive()
		if err != nil {
			return err
		}
		e := event{r, got, from, int64(time.Since(started))}
		if slices.Contains(w.private, r.key) {
			// Nobody else uses the key, so only the order of sending will do.
			e.turn = 1 + len(w.history)
		}
		w.history = append(w.history, e)
		if got.cas != 0 {
			w.seenCAS[r.key] = got.cas
		}
		if got.failed() {
			w.errors.Add(1)
		}
	}
	w.rounds.Add(1)
	return nil
}

// until has the load run at full speed until something holds.
func (l *load) until(what string, holds func() bool) {
	l.t.Helper()
	until(l.t, what, func() bool {
		l.urged.Store(int64(time.Since(l.started)))
		return holds()
	})
}

// advance waits until every worker has finished that many more pipelines.
func (l *load) advance(rounds int64) {
	l.t.Helper()
	l.flip()
	goals := make([]int64, len(l.workers))
	for i, w := range l.workers {
		goals[i] = w.rounds.Load() + rounds
	}
	for i, w := range l.workers {
		l.until("the load to advance", func() bool { return w.rounds.Load() >= goals[i] })
	}
}

// awaitErrors waits until every worker has met an error.
func (l *load) awaitErrors() {
	l.t.Helper()
	for _, w := range l.workers {
		until(l.t, "the fault to reach the load", func() bool { return w.errors.Load() > 0 })
	}
}

// awaitRecovery waits until every worker has got through a stretch without an
// error, which takes in keys of every master and writes of every kind.
func (l *load) awaitRecovery() {
	l.t.Helper()
	for _, w := range l.workers {
		errors, from := w.errors.Load(), w.rounds.Load()
		l.until("the load to recover", func() bool {
			if now := w.errors.Load(); now != errors {
				errors, from = now, w.rounds.Load()
			}
			return w.rounds.Load() > from+20
		})
	}
}

// stop ends the load after a last stretch, fails the test on any error but the
// allowed ones, and returns the history.
func (l *load) stop(allowed ...string) []event {
	l.t.Helper()
	l.advance(20)
	l.stopping.Store(true)
	l.running.Wait()
	var history []event
	failures := map[string]int{}
	for _, w := range l.workers {
		history = append(history, w.history...)
	}
	for _, e := range history {
		if e.failed() {
			failures[e.text]++
		}
	}
	for text, n := range failures {
		if !slices.Contains(allowed, text) {
			l.t.Errorf("%d requests got %q", n, text)
		}
	}
	l.t.Logf("%d requests, with the errors %v", len(history), failures)
	return history
}

// verify is stop, and also checks the history.
func (l *load) verify(allowed ...string) {
	l.t.Helper()
	l.check(l.stop(allowed...))
}

func (l *load) check(history []event) {
	l.t.Helper()
	if events := unexplained(history, l.model); events != nil {
		l.t.Error(describe(events))
	}
}

func describe(history []event) string {
	slices.SortFunc(history, func(a, b event) int { return int(a.from - b.from) })
	var lines strings.Builder
	for _, e := range history {
		fmt.Fprintf(&lines, "%d..%d %q %+v\n", e.from, e.to, e.request, e.reply)
	}
	return fmt.Sprintf("this history is not linearizable:\n%s", &lines)
}
