package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/pause"
)

// returns is the feature of a node that knows the stage returning and the dialect early-meta.
const returns = "migration-returning"

var errOvertaken = fmt.Errorf("%w: another command changed the migration meanwhile; see `rcctl migrate status`", ErrConflict)

// Migration is the state of one namespace's move from a memcached pool. It stays
// when the move has ended, in the stage none, so that a node can tell the end from
// an etcd that has lost it.
type Migration struct {
	Format stamp `json:"format"`
	// Step rises with every write, also across a restore of etcd. A node never goes
	// back to a lower one, and puts its own back into an etcd that has.
	Step int64        `json:"step"`
	ID   string       `json:"id"`
	Plan migrate.Plan `json:"plan,omitzero"`
	Position
	Since  time.Time `json:"since"`
	Copied time.Time `json:"copied,omitzero"`
	// Copy is what the copy at Copied left to know.
	Copy Copy `json:"copy,omitzero"`
	// Evicted is each Redis master's count at the switch, by the ID of its process.
	Evicted map[string]uint64 `json:"evicted,omitempty"`
	// Next is the position that the nodes are holding requests for.
	Next *Position `json:"next,omitempty"`
	// Blockers names the nodes for which the last change was undone.
	Blockers []string `json:"blockers,omitempty"`
	// Finished tells a move that was finished from one that was aborted.
	Finished bool `json:"finished,omitempty"`
	// Former is the Plan of a move that was finished, for the way back.
	Former migrate.Plan `json:"former,omitzero"`
	// Returned says that it is passing after Redis had taken over.
	Returned bool `json:"returned,omitempty"`
}

// Position is what all nodes must agree on at every moment.
type Position struct {
	Stage   migrate.Stage `json:"stage,omitempty"`
	GivenUp []string      `json:"given_up,omitempty"`
	// Rules are those of the stage sharing. A node that does not know that stage serves nothing in it.
	Rules migrate.Rules `json:"shares,omitempty"`
}

func (p Position) equal(other Position) bool {
	return p.Stage == other.Stage && slices.Equal(p.GivenUp, other.GivenUp) && p.Rules.Equal(other.Rules)
}

func (p Position) known() bool {
	return slices.Contains([]migrate.Stage{migrate.None, migrate.Passing, migrate.Warming, migrate.Returning, migrate.Sharing}, p.Stage) && p.Rules.Known()
}

func (m Migration) check() error {
	switch {
	case !m.known() || m.Next != nil && !m.Next.known():
		return fmt.Errorf("it has an unknown stage: %w", errNewer)
	case m.Step <= 0 || m.ID == "":
		return need(false, "step or id")
	case m.Stage == migrate.None, m.Stage == migrate.Sharing:
		return nil
	}
	return m.Plan.Check()
}

// following returns m with the step of its next write.
func (m Migration) following() Migration {
	m.Step, m.Next, m.Blockers = max(m.Step+1, time.Now().UnixMilli()), nil, nil
	return m
}

// arrived returns m with its change made.
func (m Migration) arrived() Migration {
	next := m.following()
	if next.Position = *m.Next; next.Stage != m.Stage {
		next.Since, next.Copied, next.Copy = time.Now().UTC(), time.Time{}, Copy{}
		next.Returned = next.Stage == migrate.Passing
	}
	if m.Stage == migrate.Sharing {
		return next // What it remembers of an earlier move stays.
	}
	if next.Stage == migrate.None {
		next.Plan, next.GivenUp, next.Finished = migrate.Plan{}, nil, m.Stage == migrate.Warming
	}
	if next.Finished {
		next.Former = m.Plan
	}
	return next
}

// Migrations returns those that this node runs with, by namespace, and those
// that have ended. It must not be changed.
func (a *Agent) Migrations() map[string]Migration {
	if s := a.Snapshot(); s != nil {
		return s.Migrations
	}
	return nil
}

// Obstacles describes what would block a change of a migration.
func (r Roster) Obstacles() []string {
	found := r.Conflicts()
	if names := nodeNames(r.OutOfTouch); len(names) > 0 {
		found = append(found, "a node that is out of touch may still serve clients in the old stage: "+enumerate(names)+
			"; bring it back, or make sure that it has stopped and use `rcctl forget`")
	}
	return found
}

// Unsaved describes the nodes that would forget a change if they started without etcd.
func (r Roster) Unsaved() (found []string) {
	for _, n := range r.Members() {
		if n.Unsaved != "" {
			found = append(found, fmt.Sprintf("node %s cannot save its snapshot (%s), so a start without etcd would use old settings, users and stages; "+
				"make its data folder writable, with room", n.Name, n.Unsaved))
		}
	}
	return found
}

// saved refuses to go on while a node could not store the last step. Each step has
// them try again.
func (s Standing) saved() error {
	if unsaved := s.mirror.roster().Unsaved(); len(unsaved) > 0 {
		return refused(errors.New(unsaved[0]))
	}
	return nil
}

// Strangers describes the nodes that do not follow a shared prefix, having joined after it was added.
func (r Roster) Strangers(migrations map[string]Migration) []string {
	for _, m := range migrations {
		if err := r.meets(toShare); err != nil && m.Stage == migrate.Sharing {
			return []string{err.Error()}
		}
	}
	return nil
}

func nodeNames(nodes []Node) (names []string) {
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	return names
}

// Standing is a migration as etcd had it at one moment, with no change pending.
// A change that rests on it fails if it has moved on since.
type Standing struct {
	Migration
	namespace string
	mirror    *mirror
}

// Obstructed refuses a change that some node would block.
func (s Standing) Obstructed() error {
	if obstacles := s.mirror.roster().Obstacles(); len(obstacles) > 0 {
		return refused(errors.New(obstacles[0]))
	}
	return nil
}

// MayReturn refuses the stage returning while some node does not know it.
func (s Standing) MayReturn() error {
	return refused(s.mirror.roster().meets(settings.Need{Feature: returns, For: "moving items back"}))
}

// Migration reads a namespace's migration from etcd, and returns once this node
// runs with it. It sits out a change that an interrupted call has left to the nodes.
func (a *Agent) Migration(ctx context.Context, namespace string) (Standing, error) {
	key := migrationKeys + namespace
	for {
		m, err := a.readPatiently(ctx, clientv3.OpGet(a.path(key)),
			clientv3.OpGet(a.path(nodeKeys), clientv3.WithPrefix()), clientv3.OpGet(a.path(knownKeys), clientv3.WithPrefix()))
		if err != nil {
			return Standing{}, err
		}
		if err := m.entries[key].err; err != nil {
			return Standing{}, refused(err)
		}
		stored, _ := get[Migration](m, key)
		ours, err := a.awaitMigration(ctx, namespace, func(ours Migration) bool { return ours.Step >= stored.Step && ours.Next == nil })
		if err != nil || ours.Step == stored.Step {
			return Standing{stored, namespace, m}, err
		}
		if !pause.For(ctx, retryPause) {
			return Standing{}, ctx.Err()
		}
	}
}

// awaitMigration outlasts the longest hold, unless etcd is lost.
func (a *Agent) awaitMigration(ctx context.Context, namespace string, reached func(Migration) bool) (Migration, error) {
	limited, cancel := context.WithTimeout(ctx, a.Snapshot().holdLimit()+changeTimeout)
	defer cancel()
	now, err := a.await(limited, func(s state) bool { return s.snapshot != nil && reached(s.snapshot.Migrations[namespace]) })
	if err != nil {
		if ctx.Err() == nil {
			err = fmt.Errorf("%w: the nodes cannot settle the stage, and may hold the namespace's requests until they can; then run the command again", ErrUnavailable)
		}
		return Migration{}, err
	}
	return now.snapshot.Migrations[namespace], nil
}

func (a *Agent) storeMigration(ctx context.Context, from Standing, to Migration, conditions ...clientv3.Cmp) error {
	key := migrationKeys + from.namespace
	stored, err := a.commit(ctx, append(conditions, a.unchanged(from.mirror, key)...), a.put(key, to))
	if err == nil && !stored {
		return fmt.Errorf("%w: the migration or the nodes changed meanwhile; see `rcctl migrate status`, and try again", ErrConflict)
	}
	return err
}

// StartMigration begins a move. It needs no hold, as the side that the stage adds
// or leaves has no items that a node could serve meanwhile.
func (a *Agent) StartMigration(ctx context.Context, from Standing, plan migrate.Plan, stage migrate.Stage) (Migration, error) {
	noneJoined := clientv3.Compare(clientv3.CreateRevision(a.path(nodeKeys)), "<", from.mirror.revision+1).WithPrefix()
	started := Migration{Step: from.following().Step, ID: rand.Text(), Plan: plan, Position: Position{Stage: stage}, Since: time.Now().UTC(), Evicted: from.Evicted}
	if stage == migrate.Sharing {
		started.Finished, started.Former = from.Finished, from.Former
	}
	if err := a.storeMigration(ctx, from, started, noneJoined); err != nil {
		return started, err
	}
	ctx = context.WithoutCancel(ctx)
	a.AwaitTaken(ctx, from.namespace, started)
	now, err := a.Migration(ctx, from.namespace)
	if err != nil || now.Step != started.Step || now.saved() == nil {
		return started, nil //nolint:nilerr // The move has begun, and the caller names the nodes that have not confirmed it.
	}
	// That node could start again without etcd, and serve from Redis alone.
	undone := from.Migration
	undone.Step, undone.ID = now.following().Step, started.ID
	return undone, cmp.Or(a.storeMigration(ctx, now, undone), now.saved())
}

// CallRoll has every node confirm a step that changes nothing, and returns the
// standing after it. A node that has just died still has its record, and would
// otherwise be found out only while the others hold their clients' requests.
func (a *Agent) CallRoll(ctx context.Context, from Standing) (Standing, error) {
	if err := from.Obstructed(); err != nil {
		return from, err
	}
	roll := from.following()
	if err := a.storeMigration(ctx, from, roll); err != nil {
		return from, err
	}
	behind := a.AwaitTaken(ctx, from.namespace, roll)
	now, err := a.Migration(ctx, from.namespace)
	switch {
	case err != nil:
		return from, err
	case now.Step != roll.Step:
		return from, errOvertaken
	case len(behind) > 0:
		return from, fmt.Errorf("%w: these nodes do not answer through etcd, and may still serve clients in the old stage: %s; see `rcctl nodes`",
			ErrRefused, enumerate(behind))
	}
	return now, now.saved()
}

// ProposeMigration asks the nodes to take a migration to another position. From here on
// they finish or undo that by themselves. It returns the proposal, for Outcome.
func (a *Agent) ProposeMigration(ctx context.Context, from Standing, to Position) (Migration, error) {
	proposal := from.following()
	proposal.Next = &to
	return proposal, a.storeMigration(ctx, from, proposal)
}

// Outcome waits for what the nodes make of a proposal.
func (a *Agent) Outcome(ctx context.Context, namespace string, proposal Migration) (Migration, error) {
	m, err := a.awaitMigration(ctx, namespace, func(m Migration) bool { return m.Step > proposal.Step })
	switch {
	case err != nil:
		return m, fmt.Errorf("%w; %w", err, ErrOutcomeUnknown)
	case m.equal(*proposal.Next), m.Stage == migrate.None && proposal.Next.Stage == migrate.None:
		return m, nil
	case len(m.Blockers) > 0:
		return m, fmt.Errorf("%w: the change was undone, since these nodes did not come to a stop in time: %s; see `rcctl nodes`, and try again",
			ErrRefused, enumerate(m.Blockers))
	}
	return m, errOvertaken
}

// AwaitTaken waits a while for every node to run with m, and names those that do not.
func (a *Agent) AwaitTaken(ctx context.Context, namespace string, m Migration) (behind []string) {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	return a.AwaitAll(ctx, func(n Node) bool {
		step, follows := n.Steps[namespace]
		return step >= m.Step || m.Stage == migrate.None && !follows
	})
}

// lagging names the nodes that are not known to be ready.
func (r Roster) lagging(ready func(Node) bool) []string {
	return nodeNames(append(slices.DeleteFunc(slices.Concat(r.Nodes, r.Duplicates), ready), r.OutOfTouch...))
}
