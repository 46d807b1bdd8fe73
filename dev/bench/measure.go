package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// figure is something that a round measures.
type figure struct {
	name, unit string
	decimals   int
}

var (
	throughput   = &figure{"throughput", "keys/s", 0}
	p50          = &figure{"p50", "µs", 0}
	p99          = &figure{"p99", "µs", 0}
	proxyCPU     = &figure{"proxy CPU", "µs/key", 2}
	backCPU      = &figure{"store CPU", "µs/key", 2}
	generatorCPU = &figure{"generator CPU", "µs/key", 2}
	allocations  = &figure{"allocations in the whole process", "per request", 3}
	hitRatio     = &figure{"near cache hits", "% of keys read", 0}
)

// sample is one side's figures in one round. One that is missing or NaN could
// not be measured.
type sample map[*figure]float64

// series is one side's samples, by round.
type series struct {
	side    *side
	samples []sample
}

func (s series) values(f *figure) []float64 {
	var values []float64
	for _, sample := range s.samples {
		value, ok := sample[f]
		if !ok {
			value = math.NaN()
		}
		values = append(values, value)
	}
	return values
}

// over returns s's figure as a multiple of baseline's in the same round.
func (s series) over(baseline series, f *figure) []float64 {
	ratios := s.values(f)
	for round, value := range baseline.values(f) {
		ratios[round] /= value
	}
	return ratios
}

// spread is the middle and the ends of some values.
type spread struct{ median, low, high float64 }

func spreadOf(values []float64) spread {
	sorted := slices.Sorted(slices.Values(values))
	n := len(sorted)
	return spread{(sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1]}
}

// outcome is a workload's series: the subject, the baseline, then any others.
type outcome struct {
	workload
	series []series
}

// sides returns w's sides in the order of an outcome.
func (l *lab) sides(w workload) []*side {
	subjects, baseline := []*side{w.subject}, cmp.Or(w.baseline, twemproxy)
	if w.subject == nil {
		subjects = nil
		for _, c := range l.configurations(w) {
			switch {
			case w.server != "":
				subjects = append(subjects, onServer(w.server, c))
			case w.through != nil:
				subjects = append(subjects, w.through(c))
			default:
				subjects = append(subjects, c.side)
			}
		}
	}
	if l.options.against != (variant{}) {
		if baseline == twemproxy {
			baseline = secondGateway
		} else if baseline.standsFor == twemproxy && w.through == nil {
			baseline = fresh(secondGateway)
		}
	}
	return slices.Insert(subjects, 1, baseline)
}

func (l *lab) configurations(w workload) []*configuration {
	switch {
	case l.options.only != nil:
		return []*configuration{l.options.only}
	case w.configurations != nil:
		return w.configurations
	}
	return []*configuration{defaults, hashes, near}
}

func (l *lab) rounds(w workload) int {
	if len(w.goals) == 0 {
		return cmp.Or(w.rounds, min(l.options.rounds, 3))
	}
	return cmp.Or(w.rounds, l.options.rounds)
}

func (l *lab) measure(ctx context.Context, w workload) (outcome, error) {
	scope := &harness.Scope{}
	l.t.Cleanup(scope.Close) // in case something else ends the program
	defer scope.Close()
	own := nested{l.t, scope}

	result := outcome{workload: w}
	var rounds []func() (sample, error)
	for _, s := range l.sides(w) {
		result.series = append(result.series, series{side: s})
		if w.probe != nil {
			rounds = append(rounds, func() (sample, error) {
				defer scope.Close()
				return w.probe(ctx, own, l.stack(own, s), l.options.duration)
			})
			continue
		}
		duration := l.options.duration
		if len(w.goals) > 0 {
			duration *= 2
		}
		round, err := prepare(ctx, w, s, l.stack(own, s), duration)
		if err != nil {
			return result, fmt.Errorf("%s: %w", s.name, err)
		}
		rounds = append(rounds, round)
	}

	for round := range l.rounds(w) {
		for turn := range rounds {
			// No side may always go first, or always follow the same one.
			i := turn
			if round%2 == 1 {
				i = len(rounds) - 1 - turn
			}
			s := &result.series[i]
			measured, err := rounds[i]()
			if err != nil {
				return result, fmt.Errorf("%s: %w", s.side.name, err)
			}
			s.samples = append(s.samples, measured)
		}
	}
	l.t.Logf("  %s", result.summary())
	return result, nil
}

// nested is a T whose servers end with scope, and whose failure ends them all.
type nested struct {
	harness.T
	scope *harness.Scope
}

func (n nested) Cleanup(f func()) { n.scope.Cleanup(f) }

// prepare stores w's items in servers, and returns a function that runs one round.
func prepare(ctx context.Context, w workload, s *side, servers *stack, d time.Duration) (func() (sample, error), error) {
	config := load.Defaults()
	config.Server.Addr, config.Server.TLS = servers.addr, servers.tls
	w.shape(&config)
	if s.protocol != "" {
		config.Protocol = s.protocol
	}
	g, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	return func() (sample, error) {
		config.Seed++ // A near cache would remember the keys of the last round.
		return runRound(ctx, config, s, servers, d)
	}, g.Preload()
}

// warmUpShare of a round's duration is run before it, unmeasured.
const warmUpShare = 3

func runRound(ctx context.Context, config load.Config, s *side, servers *stack, d time.Duration) (sample, error) {
	g, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	if _, err = g.Run(d / warmUpShare); err != nil {
		return nil, err
	}

	getsBefore, hitsBefore := nearCounts(ctx, s, servers)
	stopScraping := scrapeDuring(ctx, servers.metrics)
	front, back, own := cpuMeter(pids(servers.front)...), cpuMeter(pids(servers.back)...), cpuMeter(os.Getpid())
	r, err := g.Run(d)
	keys := float64(r.Keys)
	measured := sample{
		throughput: r.PerSecond(r.Keys), p50: microseconds(r.P50), p99: microseconds(r.P99),
		proxyCPU: front() / keys, backCPU: back() / keys, generatorCPU: own() / keys,
	}
	allocated, scrapeErr := stopScraping()
	measured[allocations] = allocated / float64(r.Requests)
	gets, hits := nearCounts(ctx, s, servers)
	measured[hitRatio] = 100 * (hits - hitsBefore) / (gets - getsBefore)

	// Errors and misses are cheap to answer, so either would flatter a side.
	switch {
	case err != nil:
		return nil, err
	case r.Errors > 0:
		return nil, fmt.Errorf("%d requests failed, the first because %w", r.Errors, r.FirstError)
	case r.Misses > 0 && config.Misses == 0 && config.Mix[load.Delete] == 0:
		return nil, fmt.Errorf("%d of %d stored keys were not found", r.Misses, r.Keys)
	}
	return measured, scrapeErr
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func pids(processes []*harness.Process) []int {
	var ids []int
	for _, p := range processes {
		ids = append(ids, p.PID())
	}
	return ids
}
