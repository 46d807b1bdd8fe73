package gateway

import (
	"slices"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/wire/binary"
)

// The Couchbase SDKs that are built on C++ fail the calls that they have in flight on a
// node when it leaves their map. So a node leaves in two steps: for handoverTime, which is
// an SDK's poll and a margin, it is still listed but has no vbuckets.
const handoverTime = 3500 * time.Millisecond

// handover is the members that left the Cluster at its last change.
type handover struct {
	leavers []Member
	began   time.Duration
}

// handoverTo follows old's. The map of the first step has the version before next's,
// so there is none if that version has been used.
func (g *Gateway) handoverTo(next Cluster, old *policy) handover {
	if next.Version == old.Cluster.Version {
		return old.handover
	}
	h := handover{began: g.now()}
	if next.Version > old.Cluster.Version+1 {
		if h.leavers = slices.Clone(old.Cluster.Members); h.began-old.handover.began < handoverTime {
			h.leavers = append(h.leavers, old.handover.leavers...)
		}
		h.leavers = slices.DeleteFunc(h.leavers, func(m Member) bool {
			return slices.ContainsFunc(next.Members, func(stays Member) bool { return stays.Name == m.Name })
		})
	}
	return h
}

// couchbaseMap lists the leavers only to a client that may be using them.
func (c *conn) couchbaseMap() clustermap.Map {
	p := c.g.policy.Load()
	cm, h := c.clusterMapOf(p.Cluster), &p.handover
	codec, ok := c.codec.(*binary.Codec)
	cm.CPPCore = ok && codec.CPPCore()
	if len(h.leavers) == 0 || c.opened > h.began || c.g.now()-h.began > handoverTime {
		return cm
	}
	return cm.WithLeavers(c.clusterMapOf(Cluster{Members: h.leavers, Self: p.Cluster.Self}))
}
