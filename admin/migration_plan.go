package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/redcouch/redcouch/admin/internal/room"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// longestMaxTTL is well within the times that memcached can spell.
const longestMaxTTL = 5 * 365 * 24 * time.Hour

// intent is a StartMigrationRequest, understood.
type intent struct {
	pool   migrate.Pool
	rules  placement.Rules
	maxTTL int64
	force  bool
}

func parseIntent(request *adminv1.StartMigrationRequest) (in intent, err error) {
	if in.pool, err = migrate.ParsePool(request.GetPool()); err != nil {
		return in, invalid(err)
	}
	in.rules, err = placement.ParseRules(append([]string{request.GetPlacement()}, request.GetMorePlacements()...),
		append([]string{request.GetStripPrefix()}, request.GetMoreStripPrefixes()...))
	if err != nil {
		return in, invalid(err)
	}
	longest, err := checkDuration("longest TTL", request.GetMaxTtl(), 0, longestMaxTTL)
	in.maxTTL, in.force = int64(math.Ceil(longest.Seconds())), request.GetForce()
	return in, err
}

// foresight is what a move would come to.
type foresight struct {
	migrate.Survey
	room  room.Room
	needs [len(store.EncodingNames)]uint64
	// sizes counts the values of up to 64 bytes, 256 bytes, 1 KiB and so on.
	sizes      []uint64
	valueBytes uint64
	// refusals are why start refuses.
	refusals, warnings []string
}

func (f *foresight) refuse(err error) {
	if err != nil {
		f.refusals = append(f.refusals, err.Error())
	}
}

// doubt refuses, unless the operator has taken the risk.
func (f *foresight) doubt(force bool, err error) {
	if force {
		f.warnings = append(f.warnings, err.Error())
	} else {
		f.refuse(err)
	}
}

// foresee makes every check of a start. An error means that the pool or Redis
// could not be examined.
func (m move) foresee(ctx context.Context, in intent) (f foresight, err error) {
	if err := m.checkUnclaimed(ctx, in.pool); err != nil {
		return f, err
	}
	asking, cancel := context.WithTimeout(ctx, 2*store.DefaultTimeout)
	defer cancel()
	if f.room, err = room.Read(asking, m.backends.Of(m.namespace).Redis.Router()); err != nil {
		return f, refusef("cannot ask Redis about its memory: %v", err)
	}
	space, _ := keyspace.Of(m.namespace) // The name has been checked.
	f.Survey, err = m.migrations.Survey(ctx, in.pool, in.rules, func(items migrate.Items) {
		for encoding := range f.needs {
			f.needs[encoding] += items.Count * f.room.Bytes(store.Encoding(encoding), len(space.Prefix)+items.KeySize, items.ValueSize, items.Expire || in.maxTTL > 0)
		}
		class := (bits.Len(uint(max(items.ValueSize-1, 0))>>6) + 1) / 2
		f.sizes = append(f.sizes, make([]uint64, max(class+1-len(f.sizes), 0))...)
		f.sizes[class], f.valueBytes = f.sizes[class]+items.Count, f.valueBytes+items.Count*uint64(items.ValueSize)
	})
	if err != nil {
		return f, refusef("%v", cmp.Or(ctx.Err(), err))
	}
	f.refuse(m.checkReached(ctx, in.pool))
	if f.Plan.MaxTTL = in.maxTTL; in.maxTTL == 0 {
		f.refuse(checkTellsTTL(f.Plan))
	}
	f.judgePlacement(in.force)
	f.refuse(m.from.Obstructed())
	f.refuse(m.from.Admits(f.Plan))
	f.refuse(m.checkReachable())
	if m.from.Stage != migrate.None {
		f.refuse(fmt.Errorf("the namespace %s is already %s", m.namespace, m.from.Stage))
	} else {
		f.refuse(m.checkOurs(ctx))
	}
	f.judgeRoom(m.terms().Encoding, in.force)
	return f, ctx.Err()
}

func checkTellsTTL(plan migrate.Plan) error {
	if i := slices.IndexFunc(plan.Servers, func(s migrate.Server) bool { return !s.Dialects[0].TellsTTL() }); i >= 0 {
		return fmt.Errorf("%s has no meta commands, so it cannot tell how long an item has left; "+
			"give --max-ttl, which is how long an item lives if a client asks for it before the copy", plan.Servers[i].Addr)
	}
	return nil
}

func (f *foresight) judgePlacement(force bool) {
	switch {
	case errors.Is(f.Unplaced, placement.ErrDoubt):
		f.doubt(force, fmt.Errorf("%w; --force goes on as it is", f.Unplaced))
	case f.Unplaced != nil:
		f.refuse(f.Unplaced)
	case len(f.Servers) > 1 && f.Match.Trusted:
		f.warnings = append(f.warnings, "the pool listed too few keys to check the placement; with a wrong one, the gateways and your clients use different servers")
	}
	f.warnings = append(f.warnings, f.Match.Warnings...)
	for _, prefix := range f.Match.Replicated {
		f.warnings = append(f.warnings, fmt.Sprintf("clients keep replicas of the keys that begin with %q, so each write of one will go to every old server", prefix))
	}
	if i := slices.IndexFunc(f.Servers, func(s migrate.Surveyed) bool { return s.Unlisted != nil }); i >= 0 && f.Unplaced == nil {
		f.warnings = append(f.warnings, "copy will not work, because of "+f.Servers[i].Unlisted.Error())
	}
}

func (f *foresight) judgeRoom(encoding store.Encoding, force bool) {
	if i := slices.IndexFunc(f.Servers, func(s migrate.Surveyed) bool { return !s.Counted }); i >= 0 {
		f.warnings = append(f.warnings, f.Plan.Servers[i].Addr+" does not tell what it holds, so make sure yourself that Redis has room for it")
	}
	need := f.needs[encoding]
	switch {
	case !f.room.Known:
		f.warnings = append(f.warnings, "Redis does not tell its memory or its evictions; make sure yourself that it has room for "+humanize.IBytes(need))
	case need > f.room.Free:
		advice := "give Redis more memory"
		if compact := f.needs[store.Compact]; compact <= f.room.Free {
			advice += ", or set value_encoding to compact, which needs " + humanize.IBytes(compact)
		}
		f.doubt(force, fmt.Errorf("the items need about %s in Redis, which has %s free, so some would be lost; %s; --force accepts the loss",
			humanize.IBytes(need), humanize.IBytes(f.room.Free), advice))
	}
}

func (s *service) PlanMigration(ctx context.Context, request *adminv1.PlanMigrationRequest) (*adminv1.PlanMigrationResponse, error) {
	in, err := parseIntent(request.GetStart())
	if err != nil {
		return nil, err
	}
	m, err := s.openMigration(ctx, request.GetStart().GetNamespace())
	if err != nil {
		return nil, err
	}
	f, err := m.foresee(ctx, in)
	if err != nil {
		return nil, err
	}
	encoding := m.terms().Encoding
	out := &adminv1.PlanMigrationResponse{
		Namespace: m.namespace, Pool: in.pool.String(), ValueBytes: f.valueBytes, Groups: describeGroups(f.Match),
		Encoding: encoding.String(), RedisBytesNeeded: f.needs[encoding], RedisBytesFree: f.room.Free,
		RedisBytesByEncoding: map[string]uint64{}, Refusals: f.refusals, Warnings: f.warnings,
	}
	for encoding, need := range f.needs {
		out.RedisBytesByEncoding[store.Encoding(encoding).String()] = need
	}
	for class, items := range f.sizes {
		out.Items, out.Sizes = out.Items+items, append(out.Sizes, &adminv1.ValueSizes{UpToBytes: 64 << (2 * class), Items: items})
	}
	for i, server := range f.Plan.Servers {
		out.Servers = append(out.Servers, describeSurveyed(server, f.Servers[i]))
	}
	if f.Unplaced == nil || errors.Is(f.Unplaced, placement.ErrDoubt) {
		out.StartCommand = m.startCommand(f.Plan, in.force)
	}
	return out, nil
}

func describeSurveyed(server migrate.Server, found migrate.Surveyed) *adminv1.SurveyedServer {
	out := &adminv1.SurveyedServer{Address: server.Addr, Version: string(server.Version), Items: found.Items, Lacks: server.Lacks()}
	if found.Unlisted != nil {
		out.Lacks = append(out.Lacks, "a list of its keys, so copy will not work")
	}
	return out
}

// describeGroups has the keys of no group last.
func describeGroups(match placement.Match) []*adminv1.KeyGroup {
	groups := describeRules(match.Rules)
	if match.Scheme != "" {
		groups = append(groups, &adminv1.KeyGroup{Placement: string(match.Scheme), StripPrefix: match.Strip})
	}
	for i, verdict := range match.Each {
		groups[i].SampledKeys, groups[i].Score = uint32(verdict.Keys), verdict.Score
	}
	return groups
}

func describeRules(rules placement.Rules) (groups []*adminv1.KeyGroup) {
	for _, g := range rules.Groups {
		group := &adminv1.KeyGroup{Prefix: g.Prefix, Placement: string(g.Scheme)}
		if g.Stripped {
			group.StripPrefix = g.Prefix
		}
		groups = append(groups, group)
	}
	return groups
}

// startCommand returns the rcctl command that starts this plan. It names every placement
// that was found, so that it does the same after the pool's keys have changed.
func (m move) startCommand(plan migrate.Plan, force bool) string {
	args := append([]string{"rcctl", "migrate", "start", plan.Pool().String()}, plan.Rules().Flags()...)
	if m.namespace != store.DefaultNamespace {
		args = append(args, "--namespace", m.namespace)
	}
	if plan.MaxTTL > 0 {
		args = append(args, "--max-ttl", (time.Duration(plan.MaxTTL) * time.Second).String())
	} else if checkTellsTTL(plan) != nil {
		args = append(args, "--max-ttl", "1d")
	}
	if force {
		args = append(args, "--force")
	}
	return placement.Quote(args...)
}
