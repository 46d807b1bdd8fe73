package routing

import (
	"strings"

	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
)

// remedy is the answer to an error with which Redis declines to run a call.
type remedy uint8

const (
	giveUp remedy = iota
	followMoved
	followAsk
	sendSource
	waitForNode
	waitForTopology
	// reconnect is for a connection that has gone bad: its login has expired, or
	// after a failover the same name or proxy may lead to another server.
	reconnect
)

// remedies lists only the kinds that mean that nothing of the call has run.
var remedies = [refusal.Kinds]remedy{
	refusal.Moved:       followMoved,
	refusal.Ask:         followAsk,
	refusal.NoScript:    sendSource,
	refusal.TryAgain:    waitForNode,
	refusal.Loading:     waitForNode,
	refusal.Busy:        waitForNode,
	refusal.NoReplicas:  waitForNode,
	refusal.ClusterDown: waitForTopology,
	refusal.ReadOnly:    reconnect,
	refusal.Login:       reconnect,
}

// refused takes note of an error line that n gave, and returns its remedy. For
// a redirect it also returns the node to go to, or nil if the table has to say.
// That node is vetted when it is dialled.
func (n *node) refused(line error) (remedy, *node) {
	kind, detail := refusal.Classify(line.Error())
	remedy, cluster := remedies[kind], n.router.Mode() == topology.Cluster
	if remedy == followMoved || remedy == followAsk {
		if cluster {
			return remedy, n.redirect(detail)
		}
		// Outside a cluster the redirect is not followed, since there is no way to check that
		// the other node is part of our Redis.
		n.partial.Store(true)
		n.note(refusal.Other, line)
		return waitForTopology, nil
	}
	if routine(kind) {
		return remedy, nil
	}
	n.note(kind, line)
	if !cluster {
		// Any refusal may come from a former master after a failover. A refresh notices that
		// by the server's run id. The kinds below are reason enough to reconnect, also if the
		// server has no run id.
		n.router.requestRefresh()
		if kind == refusal.ClusterDown || kind == refusal.Loading || kind == refusal.NoReplicas {
			return reconnect, nil
		}
	}
	return remedy, nil
}

// redirect reads the "slot address" of a MOVED or an ASK.
func (n *node) redirect(detail string) *node {
	_, addr, _ := strings.Cut(detail, " ")
	switch addr = topology.Resolve(addr, n.addr); addr {
	case "":
		return nil
	case n.addr:
		// The name has passed to the new master, and this link leads to the old.
		n.reconnect(false)
		return nil
	}
	return n.router.node(addr)
}
