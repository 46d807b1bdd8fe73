package gateway

import (
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// command runs a barrier, and encodes its reply.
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
			return
		}
	case wire.SASLList:
		reply.Body = c.view.mechanisms()
	case wire.Flush:
		reply = c.flushAll(store.Expiry(r.Delay))
	case wire.Stats:
		reply = c.stats(string(r.Name))
	case wire.StatsReset:
		reply.Outcome = c.resetStats()
	case wire.Discovery:
		reply = c.cluster().discovery()
	case wire.SelectBucket:
		c.sdk.Store(true)
		reply.Outcome = c.selectBucket(string(r.Name))
	case wire.ClusterMap:
		c.sdk.Store(true)
		reply = c.cluster().clusterMap(c.session.bucket)
	}
	if reply.Outcome == wire.Denied || reply.Outcome == wire.FlushDisabled {
		c.g.meter.add(denied, 1)
	}
	c.codec.Answer(&w.out, &r.Request, reply)
}
