package routing

import "github.com/redcouch/redcouch/internal/flow"

// Sizes returns what the Router has learned of the sizes of values.
func (r *Router) Sizes() *flow.Sizes { return &r.sizes }
