package gateway

import "github.com/redcouch/redcouch/gateway/internal/visitors"

// Visitors is each address and user that has read or written in a namespace Since some
// time. The counts of an open connection lack up to its last 63 round trips. It can be
// stored as JSON.
type Visitors = visitors.Record

// Visitor is one of them.
type Visitor = visitors.Visitor

// Visitors returns up to 10,000 of the latest.
func (g *Gateway) Visitors() Visitors { return g.visitors.Record() }

// RecallVisitors adds those of an earlier run.
func (g *Gateway) RecallVisitors(earlier Visitors) { g.visitors.Add(earlier) }
