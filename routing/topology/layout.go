// Package topology finds the masters of a Redis deployment, dials its servers and
// logs in.
//
//	Config ─▶ Target ─▶ Finder ─▶ Layout
//
// It keeps no connection for calls. Package routing makes its slot table from each
// Layout, and gets the sockets of its links from [Target.Connect].
package topology

import (
	"errors"
	"slices"
)

// The kinds of deployment.
const (
	Cluster  = "cluster"
	Single   = "single"
	Sentinel = "sentinel"
)

var errForeign = errors.New("it is not a node of the cluster that the Redis URL led to")

// Layout is one server's account of which master has which slots.
type Layout struct {
	Mode   string
	Ranges []Range  // in order
	IDs    []string // of a cluster's nodes, or of the Sentinels and their master
	// Replicas has those of each master of a cluster.
	Replicas map[string][]string
	RunID    string // of a single server, if it tells

	peers []string // other servers that could give a layout

	// These are Sentinel's.
	name  string // of the master
	epoch uint64 // of the configuration
	// history is the master's replication id. If it was promoted, parent is that of
	// the master before it. Both are empty if it does not tell.
	history, parent string
}

func (v *Layout) master() string { return v.Ranges[0].Addr }

// Range gives the slots from First to Last to the master at Addr.
type Range struct {
	First, Last int
	Addr        string
}

// Overlap reports whether two lists of ids are of the same deployment. Nodes
// come and go, but never all between two questions.
func Overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(id string) bool { return slices.Contains(b, id) })
}
