package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/internal/pause"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const (
	defaultObserve = 3 * time.Second
	longestObserve = time.Hour
)

func checkObserve(d *durationpb.Duration) (time.Duration, error) {
	observe, err := checkDuration("time to observe", d, defaultObserve, longestObserve)
	if err == nil && observe == 0 {
		err = invalid(errors.New("the time to observe must be above 0; force skips the check"))
	}
	return observe, err
}

// sleep fails if ctx ends first.
func sleep(ctx context.Context, d time.Duration) error {
	pause.For(ctx, d)
	return ctx.Err()
}

// during returns what all nodes counted in the namespace while f ran.
func (m move) during(ctx context.Context, f func() error) (*adminv1.MigrationCounters, error) {
	listed, err := m.readMigrations(ctx, &adminv1.ListMigrationsRequest{Namespace: m.namespace}, f)
	if err != nil {
		return nil, err
	}
	if silent := listed.Unanswered; len(silent) > 0 {
		return nil, refusef("the node %s does not say what its clients do (%s); --force goes on without knowing", silent[0].Node, silent[0].Error)
	}
	return listed.Migrations[0].Recent, nil
}

// checkNoOtherClients compares what the old servers have served with what the
// gateways have sent. The gateways' count begins first and ends last, so that
// their own requests do not pass for another client's.
func (m move) checkNoOtherClients(ctx context.Context, observe time.Duration) error {
	var served pool.Traffic
	ours, err := m.during(ctx, func() error {
		var after []map[string]int64
		before, err := m.migrations.OldStats(ctx, m.namespace)
		if err == nil {
			err = sleep(ctx, observe)
		}
		if err == nil {
			after, err = m.migrations.OldStats(ctx, m.namespace)
		}
		for i := 0; err == nil && i < len(after); i++ {
			addr := m.from.Plan.Servers[i].Addr
			if _, counts := after[i]["cmd_get"]; !counts && !slices.Contains(m.givenUp, addr) {
				err = fmt.Errorf("%s does not count its requests", addr)
			}
			served.Add(pool.Served(after[i]).Since(pool.Served(before[i])))
		}
		if err != nil {
			return refusef("cannot tell whether the old pool has other clients: %v; make sure that it has none, and use --force", err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if foreign := served.Beyond(pool.Traffic{Reads: ours.SentReads, Stores: ours.SentStores, Deletes: ours.SentDeletes, Counts: ours.SentCounts}); foreign > 0 {
		return refusef("in %s the old pool served at least %d requests that did not come through the gateways; after the switch, those clients "+
			"would read old values and lose their writes; move them first, or use --force", observe, foreign)
	}
	return nil
}

func (m move) checkGatewaysUnused(ctx context.Context, observe time.Duration) error {
	ours, err := m.during(ctx, func() error { return sleep(ctx, observe) })
	if err == nil && ours.Operations > 0 {
		return refusef("clients sent the gateways %d operations in %s, and would then be served from an empty Redis; "+
			"point them at the old pool first, or use --force", ours.Operations, observe)
	}
	return err
}
