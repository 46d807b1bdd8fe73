package routing

import (
	"context"

	"github.com/redcouch/redcouch/routing/topology"
)

// Sentinels asks each Sentinel, if there are any, which master it names.
func (r *Router) Sentinels(ctx context.Context) []topology.Witness { return r.target.Witnesses(ctx) }
