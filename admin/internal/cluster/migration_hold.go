package cluster

import (
	"context"
	"maps"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/pause"
)

// A migration changes its position in three writes to etcd, after CallRoll:
//
//  1. The node that was called stores the position as Next.
//  2. Each node holds the namespace's requests, waits for those that run, and
//     puts the step into its own record.
//  3. Whichever node first sees that all have done so makes Next the position.
//     One that has waited too long removes Next instead.
//
// A node lets requests go on only when it sees the third write. So no two serve
// in different positions, whichever process dies and whenever etcd goes away.

// quietPoll is how often a node looks whether its last requests have ended.
const quietPoll = time.Millisecond

// Migrator serves the namespaces that migrate.
type Migrator interface {
	Apply(map[string]migrate.Order)
	Quiet(namespace string) bool
}

// holdLimit is how long nodes wait for each other. It outlasts any request.
func (s *Snapshot) holdLimit() time.Duration {
	if s == nil {
		return 0
	}
	longest := s.InForce.BackendTimeout
	for _, own := range s.InForce.Namespaces {
		longest = max(longest, own.BackendTimeout)
	}
	return longest + briefly
}

// newestMigrations returns, for each namespace, the later of last's and m's.
func newestMigrations(last map[string]Migration, m *mirror) map[string]Migration {
	newest := map[string]Migration{}
	maps.Copy(newest, last)
	for _, namespace := range m.names(migrationKeys) {
		if stored, ok := get[Migration](m, migrationKeys+namespace); ok && stored.Step >= newest[namespace].Step {
			newest[namespace] = stored
		}
	}
	return newest
}

// migrate puts the snapshot's migrations in force. m is nil without etcd.
//
// Until its record is in etcd, the others do not wait for this node, and the stage
// that it knows of may be over. So it holds every migrating namespace until then.
func (f *follower) migrate(snapshot *Snapshot, m *mirror) {
	orders := map[string]migrate.Order{}
	if !f.member {
		f.member = slices.ContainsFunc(m.roster().Members(), func(n Node) bool { return n.Instance == f.config.Instance })
	}
	for namespace, stored := range snapshot.Migrations {
		if stored.Stage != migrate.None {
			orders[namespace] = migrate.Order{
				ID: stored.ID, Plan: stored.Plan, Stage: stored.Stage, GivenUp: stored.GivenUp, Rules: stored.Rules,
				Held: stored.Next != nil || !f.member && !stored.Settled(),
			}
		}
	}
	for _, namespace := range m.names(migrationKeys) {
		if m.entries[migrationKeys+namespace].err != nil {
			orders[namespace] = migrate.Order{Held: true}
		}
	}
	f.config.Migrator.Apply(orders)
}

// waits remembers since when this node has known of each proposal, by its step.
type waits map[int64]time.Time

// tendMigrations does this node's part in every change.
func (a *Agent) tendMigrations(ctx context.Context) {
	for since := (waits{}); ; {
		now, changed := a.state()
		wait := rereadEvery
		if now.snapshot != nil && now.self != nil {
			wait = a.acknowledge(now)
			pending := waits{}
			for namespace, m := range now.snapshot.Migrations {
				if m.Next != nil {
					if pending[m.Step] = since[m.Step]; pending[m.Step].IsZero() {
						pending[m.Step] = time.Now()
					}
				}
				if now.connected() {
					wait = min(wait, a.decide(ctx, now, namespace, pending[m.Step]))
				}
			}
			since = pending
		}
		if !pause.Until(ctx, wait, changed) {
			return
		}
	}
}

// acknowledge puts into the node's record the steps that it runs with. It returns
// how soon to look again if nothing changes.
func (a *Agent) acknowledge(now state) time.Duration {
	wait, steps := rereadEvery, map[string]int64{}
	for namespace, m := range now.snapshot.Migrations {
		switch told := now.self.Steps[namespace]; {
		case m.Stage == migrate.None:
		case m.Next == nil && told == 0 && (m.Stage == migrate.Warming || m.Stage == migrate.Sharing) && !a.config.Current():
			// A way back, or sharing, has begun. No hold would wait for the requests from before it.
			wait = quietPoll
		case m.Next == nil || told == m.Step || a.config.Migrator.Quiet(namespace):
			steps[namespace] = m.Step
		default:
			steps[namespace], wait = told, quietPoll
		}
	}
	if !maps.Equal(steps, now.self.Steps) || now.unsaved != now.self.Unsaved {
		a.amend(func(n *Node) { n.Steps, n.Unsaved = steps, now.unsaved })
	}
	return wait
}

// decide makes the write that a migration is due, if any. It returns how soon to
// look again if nothing changes. A write that loses is not repeated: the winner's
// brings a new mirror.
func (a *Agent) decide(ctx context.Context, now state, namespace string, since time.Time) time.Duration {
	key, m := migrationKeys+namespace, now.snapshot.Migrations[namespace]
	conditions := a.unchanged(now.mirror, key)
	switch stored, _ := get[Migration](now.mirror, key); {
	case !now.mirror.replaceable(key), stored.Step == m.Step && m.Next == nil:
		return rereadEvery
	case stored.Step < m.Step:
		a.log.Warn("etcd has lost the state of a migration; storing this node's", "namespace", namespace, "stage", m.Stage.String())
	default:
		roster := now.mirror.roster()
		blockers := roster.lagging(func(n Node) bool { return n.Steps[namespace] == m.Step && n.Unsaved == "" })
		if len(roster.Nodes)+len(roster.Duplicates) < len(now.mirror.names(nodeKeys)) {
			blockers = append(blockers, "one whose record cannot be read")
		}
		if left := now.snapshot.holdLimit() - time.Since(since); len(blockers) > 0 && left > 0 {
			return left
		}
		if len(blockers) > 0 || len(roster.Nodes) == 0 {
			m = m.following()
			m.Blockers = blockers
		} else {
			m = m.arrived()
			conditions = append(conditions, clientv3.Compare(clientv3.CreateRevision(a.path(nodeKeys)), "<", now.mirror.revision+1).WithPrefix())
		}
	}
	if _, err := a.txn(ctx, conditions, a.put(key, m)); err != nil {
		a.log.Debug("cannot store the state of a migration; trying again", "namespace", namespace, "error", err)
	}
	return retryPause
}
