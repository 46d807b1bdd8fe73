package control

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

type update = adminv1.UpdateConfigRequest

func TestLimitSetOnOneNodeHoldsOnAnother(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, "ab", inSharedEtcd()...)
	a, b := nodes[0], nodes[1]

	first, second := b.dial(), b.dial()
	var delays []time.Duration
	for size := range 20 {
		began := time.Now()
		a.set("max_value_size", fmt.Sprint(100-size))
		for first.set("limit", strings.Repeat("x", 101-size)) == stored {
			if time.Since(began) > harness.Patience {
				t.Fatal("max_value_size never arrived")
			}
		}
		delays = append(delays, time.Since(began))
	}
	slices.Sort(delays)
	t.Logf("from the call on a to the refusal on b: median %v, most %v", delays[len(delays)/2], delays[len(delays)-1])

	must.Be(t, "the second connection", second.get("limit-none"), miss)
	b.awaitRevision(a.set("max_connections", "1"))
	must.Be(t, "a third", b.dial().line(), "ERROR Too many open connections")
	must.Be(t, "those already open", first.get("limit-none")+second.get("limit-none"), miss+miss)
	must.Be(t, "refusals", call(t, a.api.GetStats, &adminv1.GetStatsRequest{}).Total["rejected_connections"], 1)
}

func TestSettings(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, "ab", inSharedEtcd()...)
	a, b := nodes[0], nodes[1]
	revision := func() int64 { return call(t, b.api.GetConfig, &adminv1.GetConfigRequest{}).Revision }

	t.Run("bad input is refused whole", func(t *testing.T) {
		refused(t, codes.InvalidArgument, "did you mean max_connections?", a.api.UpdateConfig,
			&update{Set: map[string]string{"idle_timeout": "1m", "max_conections": "5"}})
		refused(t, codes.InvalidArgument, "read_timeout takes", a.api.UpdateConfig,
			&update{Set: map[string]string{"idle_timeout": "1m", "read_timeout": "5"}})
		refused(t, codes.InvalidArgument, "one line", a.api.UpdateConfig, &update{Set: map[string]string{"idle_timeout": "1m"}, Comment: "a\nb"})
		refused(t, codes.InvalidArgument, "log_level?", a.api.GetConfig, &adminv1.GetConfigRequest{Names: []string{"loglevel"}})
		refused(t, codes.NotFound, "revision 7", a.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 7})
		must.Be(t, "revision", revision(), 0)
	})

	t.Run("a dry run and a repeat store nothing", func(t *testing.T) {
		dry := call(t, a.api.UpdateConfig, &update{Set: map[string]string{"Max_Value_Size": "1024KIB"}, DryRun: true})
		must.Be(t, "the diff", dry.Changes[0].OldValue+" "+dry.Changes[0].NewValue, "20MiB 1MiB")
		must.Be(t, "revision", revision(), 0)
		must.Be(t, "first", a.set("max_value_size", "1MiB"), 1)
		must.Be(t, "repeated", b.set("max_value_size", "1048576"), 1)
	})

	t.Run("of operators who saw one revision, one wins", func(t *testing.T) {
		seen, outcomes := revision(), make([]codes.Code, 8)
		var racing sync.WaitGroup
		for i := range outcomes {
			racing.Go(func() {
				_, err := nodes[i%2].api.UpdateConfig(patient(t), &update{Set: map[string]string{"max_connections": fmt.Sprint(100 + i)}, ExpectedRevision: &seen})
				outcomes[i] = status.Code(err)
			})
		}
		racing.Wait()
		winner := slices.Index(outcomes, codes.OK)
		must.Be(t, "the value", b.setting("max_connections"), fmt.Sprint(100+winner))
		must.Be(t, "the others", fmt.Sprint(slices.Compact(slices.Delete(outcomes, winner, winner+1))), "[Aborted]")
	})

	t.Run("changes of different settings all stay", func(t *testing.T) {
		names := []string{"idle_timeout", "read_timeout", "write_timeout", "backend_timeout"}
		var racing sync.WaitGroup
		for i, name := range names {
			racing.Go(func() {
				if _, err := nodes[i%2].api.UpdateConfig(patient(t), &update{Set: map[string]string{name: "7m"}}); err != nil {
					t.Error(err)
				}
			})
		}
		racing.Wait()
		for _, name := range names {
			must.Be(t, name, a.setting(name), "7m")
		}
	})

	t.Run("rollback is a new revision", func(t *testing.T) {
		before := revision()
		must.Be(t, "revision", call(t, b.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 1}).Revision, before+1)
		must.Be(t, "values", a.setting("max_value_size")+" "+a.setting("max_connections"), "1MiB 16384")
		latest := call(t, a.api.ListConfigRevisions, &adminv1.ListConfigRevisionsRequest{Limit: 1}).Revisions
		must.Be(t, "history", fmt.Sprint(len(latest), len(latest[0].Changes), " ", latest[0].Comment), "1 5 rollback to revision 1")
	})

	t.Run("no log_level hides the audit trail", func(t *testing.T) {
		a.set("log_level", "error")
		a.set("flush_enabled", "off")
		must.Be(t, "audited", strings.Contains(a.Log(), "flush_enabled true -> false"), true)
	})

	t.Run("the history is bounded", func(t *testing.T) {
		for i := range 100 {
			a.set("max_connections", fmt.Sprint(1000+i))
		}
		history := call(t, b.api.ListConfigRevisions, &adminv1.ListConfigRevisionsRequest{}).Revisions
		must.Be(t, "kept", len(history), 100)
		must.Be(t, "newest", history[0].Revision, revision())
		refused(t, codes.NotFound, "the last 100 are kept", a.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 1})
		call(t, a.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 0})
		must.Be(t, "the default", b.setting("max_connections"), "16384")
	})
}
