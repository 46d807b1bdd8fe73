package gateway

import (
	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// command runs a request that the store has no part in, and encodes its reply.
func (c *conn) command(w *workspace, r *request) {
	if c.end != open {
		return // an earlier request got no room, so this one would be out of turn
	}
	var reply wire.Reply
	switch r.Command {
	case wire.Data, wire.SASLAuth, wire.SASLStep:
		reply = c.login(r)
		if reply.Outcome == wire.Denied && r.Command == wire.Data {
			w.out.Text(tooManyConnections)
			c.g.observer.Replied(c.ledger, len(tooManyConnections))
			return
		}
	case wire.SASLList:
		reply.Body = c.session.Mechanisms(c.listener.TLS)
	case wire.Flush:
		quiet := c.codec.Quiet(&r.Request, nil)
		if reply = c.flushAll(store.Expiry(r.Args().Delay), quiet); reply.Outcome == wire.Failure && quiet {
			c.unanswered = true
			c.finish(hangUp) // Only that can tell the client.
		}
	case wire.Stats:
		reply = c.stats(w, r)
	case wire.ListKeys:
		reply = c.listKeys(w, r)
	case wire.StatsReset:
		reply.Outcome = c.resetStats()
	case wire.Discovery:
		reply = c.clusterMap().Discovery()
	case wire.SelectBucket:
		c.sdk.Store(true)
		if !c.session.SelectBucket(string(r.Args().Name)) {
			reply.Outcome = wire.Denied
		}
		c.resolve()
	case wire.Manifest:
		reply.Body = c.manifest().Couchbase()
	case wire.CollectionID:
		reply = c.manifest().Find(string(r.Args().Name))
	case wire.ClusterMap:
		c.sdk.Store(true)
		reply = c.couchbaseMap().Couchbase(c.session.Bucket(), c.hasCollections())
	}
	if reply.Outcome == wire.Denied || reply.Outcome == wire.FlushDisabled {
		c.g.observer.Count(observe.Denied)
	}
	c.answer(w, r, reply)
}

// answer encodes the reply to a command, and counts its bytes.
func (c *conn) answer(w *workspace, r *request, reply wire.Reply) {
	before := w.out.Len()
	c.codec.Answer(&w.out, &r.Request, reply)
	c.g.observer.Replied(c.ledger, w.out.Len()-before)
}

// clusterMap may be called from any goroutine.
func (c *conn) clusterMap() clustermap.Map { return c.clusterMapOf(c.g.policy.Load().Cluster) }

func (c *conn) clusterMapOf(cluster Cluster) clustermap.Map {
	if c.listener.Proxy {
		// A client behind a balancer may be unable to reach the gateways themselves, so it is
		// told only the balancer's address.
		cluster.Members = nil
	}
	return clustermap.For(cluster, clustermap.Client{
		Namespace: c.session.Namespace(), Pool: c.listener.Namespace, Reached: c.reached(), TLS: c.listener.TLS,
	})
}
