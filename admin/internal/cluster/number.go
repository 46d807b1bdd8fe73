package cluster

import (
	"math/rand/v2"
	"slices"
)

// mostNumbers is the highest Node.Number. A CAS has three digits for it.
const mostNumbers = 999

// keepNumber gives this node a number that no other has. Two that join at once
// may draw the same, and then the one with the higher instance draws again.
func (a *Agent) keepNumber(now state) {
	if now.self == nil {
		return
	}
	roster := now.mirror.roster()
	var taken [mostNumbers + 1]bool
	yields := now.self.Number == 0
	for _, n := range slices.Concat(roster.Nodes, roster.Duplicates, roster.OutOfTouch) {
		if n.Instance != now.self.Instance && n.Number <= mostNumbers {
			taken[n.Number] = true
			yields = yields || n.Number == now.self.Number && n.Instance < now.self.Instance
		}
	}
	if !yields {
		return
	}
	for _, i := range rand.Perm(mostNumbers) {
		if number := uint(i + 1); !taken[number] {
			a.amend(func(n *Node) { n.Number = number })
			a.config.Numbered(number)
			return
		}
	}
}
