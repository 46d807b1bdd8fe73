package main

import (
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
	idleMemory   = &figure{"resident memory", "KiB per connection", 1}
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

// outcome is a workload's series: the subject, the baseline, then any ceilings.
type outcome struct {
	workload
	series []series
}

// sides returns w's sides in the order of an outcome.
func (l *lab) sides(w workload) []*side {
	sides := []*side{w.subject, w.baseline}
	if w.subject == nil {
		sides = []*side{gateway, twemproxy}
		if l.options.ceilings {
			sides = append(sides, memcachedDirect, redisDirect)
		}
	}
	if l.options.against != (variant{}) {
		if sides[1] == twemproxy {
			sides[1] = secondGateway
		} else if sides[1].standsFor == twemproxy {
			sides[1] = fresh(secondGateway)
		}
	}
	return sides
}

func (l *lab) measure(ctx context.Context, w workload) (outcome, error) {
	scope := &harness.Scope{}
	l.t.Cleanup(scope.Close) // in case something else ends the program
	defer scope.Close()
	own := nested{l.t, scope}

	result := outcome{workload: w}
	var rounds []func() (sample, error)
	for i, s := range l.sides(w) {
		result.series = append(result.series, series{side: s})
		if w.idle > 0 {
			rounds = append(rounds, func() (sample, error) {
				defer scope.Close()
				return holdIdle(ctx, l.stack(own, s), w.idle, l.options.duration)
			})
			continue
		}
		duration := l.options.duration
		if i >= 2 {
			duration /= 2
		} else if len(w.goals) > 0 {
			duration *= 2
		}
		round, err := prepare(ctx, w, s, l.stack(own, s), duration)
		if err != nil {
			return result, fmt.Errorf("%s: %w", s.name, err)
		}
		rounds = append(rounds, round)
	}

	for round := range l.options.rounds {
		for turn := range rounds {
			// Going first or second must favour neither side.
			i := turn
			if turn < 2 {
				i ^= round % 2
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
	config.Server.Addr = servers.addr
	w.shape(&config)
	if s.protocol != "" {
		config.Protocol = s.protocol
	}
	g, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	return func() (sample, error) { return runRound(ctx, config, servers, d) }, g.Preload()
}

// warmUpShare of a round's duration is run before it, unmeasured.
const warmUpShare = 10

func runRound(ctx context.Context, config load.Config, servers *stack, d time.Duration) (sample, error) {
	g, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	if _, err = g.Run(d / warmUpShare); err != nil {
		return nil, err
	}

	stopScraping := scrapeDuring(ctx, servers.metrics)
	front, back, own := cpuMeter(servers.front.PID()), cpuMeter(pids(servers.back)...), cpuMeter(os.Getpid())
	r, err := g.Run(d)
	keys := float64(r.Keys)
	measured := sample{
		throughput: r.PerSecond(r.Keys), p50: microseconds(r.P50), p99: microseconds(r.P99),
		proxyCPU: front() / keys, backCPU: back() / keys, generatorCPU: own() / keys,
	}
	if len(servers.back) == 0 {
		measured[proxyCPU], measured[backCPU] = math.NaN(), measured[proxyCPU]
	}
	allocated, scrapeErr := stopScraping()
	measured[allocations] = allocated / float64(r.Requests)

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

// holdIdle measures what n connections that have each made one request add to
// a proxy's memory.
func holdIdle(ctx context.Context, servers *stack, n int, settle time.Duration) (sample, error) {
	config := load.Defaults()
	config.Server.Addr, config.Connections, config.Keys = servers.addr, 1, 1
	var connections []*load.Generator
	defer func() {
		for _, g := range connections {
			g.Close()
		}
	}()
	var before float64
	// The first connection pays for what is set up only once, and is not counted.
	for i := range n + 1 {
		g, err := load.Connect(ctx, config)
		if err != nil {
			return nil, err
		}
		connections = append(connections, g)
		if err := g.Preload(); err != nil {
			return nil, err
		}
		if i == 0 {
			before = residentKiB(servers.front.PID())
		}
	}
	time.Sleep(settle)
	return sample{idleMemory: (residentKiB(servers.front.PID()) - before) / float64(n)}, nil
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func pids(processes []*harness.Process) []int {
	var ids []int
	for _, p := range processes {
		ids = append(ids, p.PID())
	}
	return ids
}
