package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/pool"
)

// placesGroups is the feature of a node that follows a Plan with a NovelPlacement.
const placesGroups = "placement-groups"

var toShare = settings.Need{Feature: "shares", For: "sharing items with Redis clients"}

// MayShare refuses the stage sharing while some node does not know it.
func (s Standing) MayShare() error { return refused(s.mirror.roster().meets(toShare)) }

// Settled reports whether m serves from one place, as it does in the stage none.
func (m Migration) Settled() bool {
	_, converting := m.Rules.Converting()
	return m.Stage == migrate.Sharing && !converting
}

// Copy is the outcome of a copy in which no item failed.
type Copy struct {
	// Masters are the IDs of the Redis processes that took the items.
	Masters []string `json:"masters,omitempty"`
	// Stranded and StrandedGroup are as in migrate.Tally.
	Stranded      uint64 `json:"stranded,omitempty"`
	StrandedGroup string `json:"stranded_group,omitempty"`
}

// Admits refuses a plan that some node would not follow.
func (s Standing) Admits(plan migrate.Plan) error {
	if slices.ContainsFunc(plan.Servers, func(s migrate.Server) bool { return s.Dialects[0] == pool.EarlyMeta }) {
		return s.mirror.roster().meets(settings.Need{Feature: returns, For: "a memcached before 1.6.10"})
	}
	if !plan.NovelPlacement() {
		return nil
	}
	return s.mirror.roster().meets(settings.Need{Feature: placesGroups, For: "this pool's placement"})
}

// Reached is Node.Reaches of any node.
func (s Standing) Reached(byLogin bool) bool {
	return slices.ContainsFunc(s.mirror.roster().Nodes, func(n Node) bool { return n.Reaches(s.namespace, byLogin) })
}

// NoteCopied records a copy.
func (a *Agent) NoteCopied(ctx context.Context, from Standing, outcome Copy) (Migration, error) {
	next := from.following()
	next.Copied, next.Copy = time.Now().UTC(), outcome
	return next, a.storeMigration(ctx, from, next)
}
