package routing

import (
	"cmp"
	"net"
	"strings"

	"github.com/redcouch/redcouch/internal/refusal"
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
	// reconnect is for a connection that has gone bad: after a failover, the
	// same name or proxy may lead to another server.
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
}

// refused takes note of an error line that n gave, and returns its remedy. For
// a redirect it also returns the node to go to, or nil if there is none that
// may be trusted, in which case the table has to say.
func (n *node) refused(line error) (remedy, *node) {
	kind, detail := refusal.Classify(line.Error())
	remedy := remedies[kind]
	if remedy != followMoved && remedy != followAsk {
		return remedy, nil
	}
	_, addr, _ := strings.Cut(detail, " ")
	if addr = resolve(addr, n.addr); addr == "" {
		return remedy, nil
	}
	return remedy, n.router.node(addr)
}

// resolve turns an address that the node at source gave into one to dial, or
// into "" if it is unknown. Redis leaves out a host that equals its own, and
// the brackets of an IPv6 one.
func resolve(addr, source string) string {
	colon := strings.LastIndexByte(addr, ':')
	if colon < 0 || addr[:colon] == "?" {
		return ""
	}
	sourceHost, _, _ := net.SplitHostPort(source)
	return net.JoinHostPort(cmp.Or(strings.Trim(addr[:colon], "[]"), sourceHost), addr[colon+1:])
}
