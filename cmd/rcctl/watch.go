package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/pause"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// minInterval keeps a watch from loading the cluster that it watches.
const minInterval = 100 * time.Millisecond

// watchOptions is the flags of a command that reads the counters repeatedly.
type watchOptions struct {
	largest         uint32 // how many of the largest items to show
	node, namespace string
	interval        time.Duration
	count           uint
	counters        []string // nil for all of them
}

func (w *watchOptions) addFlags(a *app, cmd *cobra.Command) {
	a.nodeFlag(cmd, &w.node)
	cmd.Flags().StringVar(&w.namespace, "namespace", "", "only the namespace with this `NAME`, and its back end")
	w.addPaceFlags(cmd)
}

func (w *watchOptions) addPaceFlags(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&w.interval, "interval", time.Second, "the time between readings")
	cmd.Flags().UintVar(&w.count, "count", 0, "stop after `N` intervals")
}

func (w watchOptions) check() error {
	if w.interval < minInterval {
		return usagef("--interval must be at least %s", minInterval)
	}
	return nil
}

// read takes one reading. With own and --namespace, it puts that namespace's counters
// in place of the total and of each node's.
func (w watchOptions) read(ctx context.Context, api adminAPI, own bool) (*adminv1.GetStatsResponse, error) {
	resp, err := api.GetStats(ctx, &adminv1.GetStatsRequest{Node: w.node})
	if err != nil {
		return nil, err
	}
	return resp, narrowStats(resp, w.namespace, own)
}

// start takes the first reading, which must succeed, and returns the intervals that follow.
func (w watchOptions) start(ctx context.Context, a *app, api adminAPI) (iter.Seq2[*rates.Interval, error], error) {
	if err := w.check(); err != nil {
		return nil, err
	}
	before, err := w.read(ctx, api, w.counters != nil)
	if err != nil {
		return nil, err
	}
	return readings(ctx, a, w, func(due time.Time) (*rates.Interval, error) {
		pause.For(ctx, time.Until(due))
		largest := make(chan []rates.Item, 1)
		go func() { largest <- w.largestItems(ctx, api) }() // At the same time, since a silent node delays each call.
		after, err := w.read(ctx, api, w.counters != nil)
		if err != nil {
			return nil, err
		}
		interval := rates.Between(before, after, time.Now())
		interval.Largest, before = <-largest, after
		return interval, nil
	}), nil
}

// readings yields one for each interval, until ctx ends or after --count. A watch
// should outlast the restart of its gateway, so it yields errors and goes on.
func readings[T any](ctx context.Context, a *app, w watchOptions, read func(due time.Time) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for n := uint(0); w.count == 0 || n < w.count; n++ {
			due := time.Now().Add(w.interval)
			if reading, err := read(due); !pause.For(ctx, time.Until(due)) || !yield(reading, a.explainCall(err)) {
				return
			}
		}
	}
}

// printReadings fails at the end of --count if a reading did.
func printReadings[T any](ctx context.Context, a *app, all iter.Seq2[T, error], count uint, printOne func(T) error) error {
	missed := 0
	for reading, err := range all {
		if err != nil {
			missed++
			a.warn(err.Error())
		} else if err := printOne(reading); err != nil {
			return err
		}
	}
	if missed > 0 && ctx.Err() == nil {
		return fmt.Errorf("%d of %d readings failed", missed, count)
	}
	return nil
}

func (w watchOptions) largestItems(ctx context.Context, api adminAPI) (items []rates.Item) {
	if w.largest == 0 {
		return nil
	}
	// The reading beside this one reports any failure.
	reply, _ := api.ListHotKeys(ctx, &adminv1.ListHotKeysRequest{Node: w.node, Namespace: w.namespace, Limit: w.largest, By: adminv1.KeyMeasure_KEY_MEASURE_SIZE})
	for _, k := range reply.GetKeys() {
		if k.GetSize() > 0 { // An older node gives none.
			items = append(items, rates.Item{Namespace: k.GetNamespace(), Key: show.Key(k.GetKey()), Size: k.GetSize()})
		}
	}
	return items
}

// printIntervals prints each interval of a watch.
func (a *app) printIntervals(ctx context.Context, api adminAPI, w watchOptions, human func(io.Writer, *rates.Interval)) error {
	intervals, err := w.start(ctx, a, api)
	if err != nil {
		return err
	}
	return printReadings(ctx, a, intervals, w.count, func(interval *rates.Interval) error {
		for _, n := range interval.Nodes {
			if n.Error != "" {
				a.warnUnanswered([]*adminv1.NodeError{{Node: n.Name, Error: n.Error}})
			}
		}
		if w.counters != nil {
			narrow(interval, w.counters)
		}
		return a.printNext(interval, func(out io.Writer) { human(out, interval) })
	})
}
