package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/redcouch/redcouch/internal/migrate"
)

func (s scrape) migrations(reports map[string]migrate.Report) {
	s.gauge("migrations", "Namespaces that are moving in from a memcached pool.", float64(len(reports)), nil)
	for namespace, r := range reports {
		labels := func(more ...string) prometheus.Labels {
			all := prometheus.Labels{"namespace": strings.ToValidUTF8(namespace, "?")}
			if len(more) > 0 {
				all[more[0]] = strings.ToValidUTF8(more[1], "?")
			}
			return all
		}
		for _, stage := range []migrate.Stage{migrate.Passing, migrate.Warming, migrate.Returning} {
			s.flag("migration_stage", "1 for the stage that a migration is in on this node.", r.Stage == stage, labels("stage", stage.String()))
		}
		s.flag("migration_holding", "1 while this node holds the namespace's requests for a change of stage.", r.Held, labels())
		s.send(prometheus.NewConstMetric(describe("migration_held_seconds_total", "Time for which it has held them.", labels()),
			prometheus.CounterValue, r.HeldFor.Seconds()))
		for found, n := range map[string]uint64{"redis": r.RedisHits, "old": r.OldHits, "nowhere": r.Misses} {
			s.count("migration_reads", "Reads in a migrating namespace, by where their item was.", n, labels("found", found))
		}
		s.count("migration_pulled", "Items that were stored in Redis from the old pool.", r.Pulled, labels())
		s.count("migration_pushed", "Items that were stored in the old pool from Redis.", r.Pushed, labels())
		for _, server := range r.Servers {
			if !server.GivenUp {
				s.flag("migration_server_up", "0 while this server of the old pool is out of reach.", server.Trouble == nil, labels("server", server.Addr))
				s.count("migration_server_errors", "Requests that this server of the old pool did not answer.", server.Failures, labels("server", server.Addr))
			}
		}
	}
}
