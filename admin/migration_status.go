package admin

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/migration"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/pool"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

var migrationStages = map[migrate.Stage]adminv1.MigrationStage{
	migrate.None:      adminv1.MigrationStage_MIGRATION_STAGE_NONE,
	migrate.Sharing:   adminv1.MigrationStage_MIGRATION_STAGE_NONE,
	migrate.Passing:   adminv1.MigrationStage_MIGRATION_STAGE_PASSING,
	migrate.Warming:   adminv1.MigrationStage_MIGRATION_STAGE_WARMING,
	migrate.Returning: adminv1.MigrationStage_MIGRATION_STAGE_RETURNING,
}

func describeMigration(namespace string, m cluster.Migration) *adminv1.Migration {
	out := &adminv1.Migration{
		Namespace: namespace, Stage: migrationStages[m.Stage], Changing: m.Next != nil, Next: migration.Advice(namespace, m),
		Placement: string(m.Plan.Rules().Scheme), StripPrefix: strings.ToValidUTF8(string(m.Plan.Prefix), "?"), Groups: describeRules(m.Plan.Rules()),
		Stranded: m.Copy.Stranded, StrandedGroup: m.Copy.StrandedGroup,
	}
	if len(m.Plan.Servers) > 0 {
		out.Pool = m.Plan.Pool().String()
	}
	if m.Plan.MaxTTL > 0 {
		out.MaxTtl = durationpb.New(time.Duration(m.Plan.MaxTTL) * time.Second)
	}
	if !m.Since.IsZero() {
		out.Since = timestamppb.New(m.Since)
	}
	if !m.Copied.IsZero() {
		out.Copied = timestamppb.New(m.Copied)
	}
	for _, server := range m.Plan.Servers {
		out.Servers = append(out.Servers, &adminv1.OldServer{
			Address: server.Addr, Dialect: string(server.Dialects[0]), GivenUp: slices.Contains(m.GivenUp, server.Addr),
		})
	}
	return out
}

func (s *service) ListMigrations(ctx context.Context, request *adminv1.ListMigrationsRequest) (*adminv1.ListMigrationsResponse, error) {
	interval, err := checkDuration("interval", request.Interval, 0, time.Hour)
	if err != nil {
		return nil, err
	}
	var meanwhile func() error
	if interval > 0 {
		meanwhile = func() error { return sleep(ctx, interval) }
	}
	response, err := s.readMigrations(ctx, request, meanwhile)
	if err != nil || request.Node != "" || !slices.ContainsFunc(response.Migrations, func(m *adminv1.Migration) bool { return m.Pool != "" }) {
		return response, err
	}
	roster := s.agent.Roster(ctx)
	response.Warnings = s.addEvictions(ctx, response.Migrations)
	if response.Warnings = slices.Concat(response.Warnings, roster.Obstacles(), roster.Unsaved()); s.agent.Outage() != nil {
		response.Warnings = append(response.Warnings, s.agent.Outage().Error())
	}
	return response, nil
}

// readMigrations adds the nodes' figures to this node's idea of each migration.
// With meanwhile, it reads them before and after that.
func (s *service) readMigrations(ctx context.Context, request *adminv1.ListMigrationsRequest, meanwhile func() error) (*adminv1.ListMigrationsResponse, error) {
	q := forwarding(&adminv1.ListMigrationsRequest{Namespace: request.Namespace}, peerAPI.ListMigrations, s.ownMigrations)
	answers, unanswered, err := fanOut(ctx, s, request.Node, q)
	var before []answer[*adminv1.ListMigrationsResponse]
	if err == nil && meanwhile != nil {
		if before, err = answers, meanwhile(); err == nil {
			answers, unanswered, err = fanOut(ctx, s, request.Node, q)
		}
	}
	if err != nil {
		return nil, err
	}

	response := &adminv1.ListMigrationsResponse{Migrations: s.listedMigrations(request.Namespace), Unanswered: unanswered}
	for _, sum := range response.Migrations {
		if sum.Total = new(adminv1.MigrationCounters); meanwhile != nil {
			sum.Recent = new(adminv1.MigrationCounters)
		}
		for _, a := range answers {
			own := findMigration(a.reply, sum.Namespace)
			addCounters(sum.Total, own.GetTotal(), nil)
			// A node that gave no first reading has only its total to go by.
			var earlier *adminv1.MigrationCounters
			if i := slices.IndexFunc(before, func(b answer[*adminv1.ListMigrationsResponse]) bool { return b.node.Instance == a.node.Instance }); i >= 0 {
				earlier = findMigration(before[i].reply, sum.Namespace).GetTotal()
			}
			if meanwhile != nil {
				addCounters(sum.Recent, own.GetTotal(), earlier)
			}
			for i, server := range own.GetServers() {
				if i < len(sum.Servers) && server.Address == sum.Servers[i].Address {
					sum.Servers[i].UnreachableFrom = append(sum.Servers[i].UnreachableFrom, server.UnreachableFrom...)
				}
			}
		}
	}
	return response, nil
}

func findMigration(in *adminv1.ListMigrationsResponse, namespace string) *adminv1.Migration {
	for _, m := range in.GetMigrations() {
		if m.Namespace == namespace {
			return m
		}
	}
	return nil
}

// addCounters adds to sum what now has gained over earlier. Either may be nil.
func addCounters(sum, now, earlier *adminv1.MigrationCounters) {
	into, from := sum.ProtoReflect(), earlier.ProtoReflect()
	now.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		gain := v.Uint() - min(from.Get(field).Uint(), v.Uint())
		into.Set(field, protoreflect.ValueOfUint64(into.Get(field).Uint()+gain))
		return true
	})
}

// listedMigrations describes the namespace that is named, or else all that migrate.
func (s *service) listedMigrations(namespace string) (listed []*adminv1.Migration) {
	all := s.agent.Migrations()
	if namespace != "" {
		return []*adminv1.Migration{describeMigration(namespace, all[namespace])}
	}
	for _, namespace := range slices.Sorted(maps.Keys(all)) {
		if stage := all[namespace].Stage; stage != migrate.None && stage != migrate.Sharing {
			listed = append(listed, describeMigration(namespace, all[namespace]))
		}
	}
	return listed
}

func (s *service) ownMigrations(_ context.Context, request *adminv1.ListMigrationsRequest) (*adminv1.ListMigrationsResponse, error) {
	listed, reports := s.listedMigrations(request.Namespace), s.backends.Migrations()
	for _, m := range listed {
		r := reports[m.Namespace]
		var sent pool.Traffic
		for i, server := range r.Servers {
			if sent.Add(server.Sent); server.Trouble != nil && i < len(m.Servers) {
				m.Servers[i].UnreachableFrom = []*adminv1.NodeError{{Node: s.identity.Name, Error: server.Trouble.Error()}}
			}
		}
		m.Total = &adminv1.MigrationCounters{
			Operations: r.Operations, RedisHits: r.RedisHits, OldHits: r.OldHits, Misses: r.Misses, Pulled: r.Pulled, Pushed: r.Pushed, Written: r.Written,
			SentReads: sent.Reads, SentStores: sent.Stores, SentDeletes: sent.Deletes, SentCounts: sent.Counts,
		}
	}
	return &adminv1.ListMigrationsResponse{Migrations: listed}, nil
}
