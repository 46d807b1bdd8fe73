package main

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// hitRatio is shown among the counters, and worked out from two of them.
const hitRatio = "hit_ratio"

// pickCounters returns the names that match the patterns, in their order. With no
// pattern it returns them all.
func pickCounters(resp *adminv1.GetStatsResponse, patterns []string) (picked []string, _ error) {
	all := append(slices.Collect(maps.Keys(resp.GetTotal())), hitRatio)
	if slices.Sort(all); len(patterns) == 0 {
		return all, nil
	}
	for _, pattern := range patterns {
		matches := matching(all, pattern)
		if len(matches) == 0 {
			advice := "'rcctl stats' lists them all"
			if near := matching(all, "*"+pattern+"*"); len(near) > 0 && pattern != "" {
				advice = "Did you mean " + strings.Join(near, " or ") + "?"
			}
			return nil, fmt.Errorf("no counter is named %q. %s", pattern, advice)
		}
		picked = append(picked, slices.DeleteFunc(matches, func(name string) bool { return slices.Contains(picked, name) })...)
	}
	return picked, nil
}

func matching(names []string, pattern string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		matched, _ := path.Match(strings.ToLower(pattern), name) // A malformed pattern matches nothing.
		return !matched
	})
}

func keepOnly[V uint64 | float64](figures map[string]V, names []string) {
	maps.DeleteFunc(figures, func(name string, _ V) bool { return !slices.Contains(names, name) })
}

func isSize(counter string) bool {
	return strings.Contains(counter, "bytes") || counter == rates.NearSize
}

// counterCell shows one of counters to a person, or gives "" if there is none.
func counterCell(counters map[string]uint64, name string) string {
	value, present := counters[name]
	switch {
	case name == hitRatio:
		return rates.HitRatio(counters).String()
	case !present:
		return ""
	case isSize(name):
		return humanize.IBytes(value)
	}
	return fmt.Sprint(value)
}

// counterName lets completeNames offer a counter.
type counterName string

func (n counterName) GetName() string { return string(n) }

func (a *app) completeCounters() cobra.CompletionFunc {
	return completeNames(a, func(ctx context.Context, api adminAPI) (names []counterName, _ error) {
		resp, err := api.GetStats(ctx, &adminv1.GetStatsRequest{})
		if err != nil {
			return nil, err
		}
		all, err := pickCounters(resp, nil)
		for _, name := range all {
			names = append(names, counterName(name))
		}
		return names, err
	})
}

// narrow takes out of an interval the counters that are not named.
func narrow(i *rates.Interval, names []string) {
	i.Namespaces = []rates.Namespace{}
	keepOnly(i.Total.Rates, names)
	keepOnly(i.Total.Levels, names)
	for _, n := range i.Nodes {
		keepOnly(n.Rates, names)
		keepOnly(n.Levels, names)
	}
}
