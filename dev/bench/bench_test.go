package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/load"
)

// TestRun measures real servers for a moment. The figures mean nothing, but
// each must be there.
func TestRun(t *testing.T) {
	o, err := parseOptions([]string{"-workloads", "pipelined,mixed,meta,append,churn,idle,item-memory,tls-50", "-rounds", "1", "-duration", "50ms",
		"-gateway-env", "REDCOUCH_BACKEND_TIMEOUT=1m"})
	if err != nil {
		t.Fatal(err)
	}
	mixed := &o.workloads[1]
	mixed.shape = both(mixed.shape, func(c *load.Config) { c.Keys = 100 })
	mixed.configurations, o.workloads[5].probe, o.workloads[6].probe = []*configuration{near}, idling(20), filling(300)
	o.workloads[6].configurations = []*configuration{defaults}
	outcomes, err := run(t.Context(), t, o)
	if err != nil {
		t.Fatal(err)
	}
	var report strings.Builder
	writeReport(&report, o, outcomes)
	for _, want := range []string{"throughput over twemproxy", "| gateway, TLS |", "| near cache | throughput over defaults |", "| gateway, meta |", "resident memory", "bytes per item",
		"| defaults | hashes | near cache | near cache, 100 ms stale | near cache hits"} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &report)
		}
	}
}

func TestRatiosAreTakenWithinEachRound(t *testing.T) {
	rounds := func(s *side, rates ...float64) series {
		result := series{side: s}
		for _, rate := range rates {
			result.samples = append(result.samples, sample{throughput: rate, p99: rate})
		}
		return result
	}
	// The ratio of the medians would be 2.
	rows := targetRows([]outcome{{
		workload{title: "load", goals: []goal{atLeast(1.25, throughput), atMost(1.2, p99), atMost(1, proxyCPU), capped(200, p99)}},
		[]series{rounds(gateway, 100, 200, 500), rounds(twemproxy, 100, 100, 400)},
	}})
	want := [][]string{
		{"load", "defaults", "throughput over twemproxy", "at least 1.25", "1.25 (1.00–2.00)", "met"},
		{"load", "defaults", "p99 over twemproxy", "at most 1.2", "1.25 (1.00–2.00)", "**missed**"},
		{"load", "defaults", "proxy CPU over twemproxy", "at most 1", "–", "not measured"},
		{"load", "defaults", "p99, µs (twemproxy: 100)", "at most 200", "200 (100–500)", "met"},
	}
	if !slices.EqualFunc(rows, want, slices.Equal) {
		t.Errorf("got %q\nwant %q", rows, want)
	}
}

func TestBadOptions(t *testing.T) {
	for _, args := range [][]string{{"-workloads", "sets"}, {"-workloads", "["}, {"-rounds", "0"}, {"pipelined"}} {
		if _, err := parseOptions(args); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}
