// Package marks lets Redis say which gateways use it, and for what.
//
// One hash holds all of it:
//
//	marks      a JSON document with each gateway's Mark, which seldom changes
//	version    changes with the document, which is written by compare-and-swap
//	beat:<id>  a gateway's clock at its last heartbeat, negative once it has stopped
//
// Redis may evict or lose the hash, so each gateway puts its own mark back, and a
// missing mark proves nothing.
package marks

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"
)

const (
	// format is that of the document.
	format = 1
	// Silence is how long a gateway without a heartbeat counts as running.
	Silence = 10 * time.Second
	// A silent gateway's mark stays for keptRedundant if another says the same,
	// and else for keptAlone: its cluster may only have been stopped.
	keptRedundant = 5 * time.Minute
	keptAlone     = 30 * 24 * time.Hour
	// mostSilent bounds the marks of gateways that are gone.
	mostSilent = 200
)

// Mark is what a gateway says of itself.
type Mark struct {
	Cluster string `json:"cluster"`
	Node    string `json:"node"`
	// Etcd is the same for the gateways that share their settings.
	Etcd string `json:"etcd,omitempty"`
	// Lone says that it runs an etcd of its own.
	Lone bool `json:"lone,omitempty"`
	// Logins lists the namespaces of the listeners that require a login.
	Logins []string `json:"logins,omitempty"`
	// Uses has the namespaces that it serves from this Redis.
	Uses map[string]Use `json:"-"`
}

// Use is how a gateway serves one namespace.
type Use struct {
	// SharedWith lists the other clusters that may use it too.
	SharedWith []string `json:"shared_with,omitempty"`
	// Guest says that it is another cluster's, which shares it.
	Guest bool `json:"guest,omitempty"`
	// Locks says that the gateway grants locks, wants to, or did so a moment ago.
	Locks bool `json:"locks,omitempty"`
	// Guards says that its writes respect locks until a later mark says otherwise.
	Guards bool `json:"guards,omitempty"`
}

// Kin reports whether two gateways have their items in common. A name alone does not
// tell, since production and staging may both have kept the default one. Only lone
// gateways go by it, as they have nothing else.
func (m Mark) Kin(other Mark) bool {
	return m.Cluster == other.Cluster && (m.Etcd == other.Etcd || m.Lone && other.Lone)
}

// Equal reports whether m and other say the same.
func (m Mark) Equal(other Mark) bool { return digest(m.entry()) == digest(other.entry()) }

func (m Mark) entry() entry { return entry{m, digest(m.Uses)} }

func digest[T entry | map[string]Use](part T) string {
	text, _ := json.Marshal(part) // It holds only strings and booleans.
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// Gateway is a mark, and what is known of its heartbeat.
type Gateway struct {
	ID string
	Mark
	// Seen is the time of its last heartbeat, by this machine's clock once Beating.
	Seen time.Time
	// Beating says that its heartbeat has changed while this process watched, so
	// that this Redis is the one that it writes to, and no copy.
	Beating bool
	Stopped bool

	beat string // as stored
}

// Live reports whether g may be serving clients.
func (g Gateway) Live() bool { return !g.Stopped && time.Since(g.Seen) < Silence }

// Reading is the marks at one moment. It is immutable.
type Reading struct {
	// Own is this gateway's mark, perhaps from before its restart.
	Own    Gateway
	Marked bool // whether Own is stored
	// Others are sorted by cluster and node. A live one is among them even if Redis
	// has lost its mark.
	Others []Gateway

	version string
	stored  document
}

// Logins lists the namespaces for which any gateway with a cluster's name requires a
// login. It goes by the name alone, which is all that is left once an etcd is lost.
func (r Reading) Logins(cluster string) (namespaces []string) {
	for _, g := range append(slices.Clone(r.Others), r.Own) {
		if g.Cluster == cluster {
			namespaces = append(namespaces, g.Logins...)
		}
	}
	slices.Sort(namespaces)
	return slices.Compact(namespaces)
}

// Mentions reports whether any gateway says that it has served a namespace.
func (r Reading) Mentions(namespace string) bool {
	uses := func(g Gateway) bool { _, uses := g.Uses[namespace]; return uses }
	return uses(r.Own) || slices.ContainsFunc(r.Others, uses)
}

// document is the stored form. The gateways of a cluster mostly have the same
// uses, which may be many, so each table of them is stored once.
type document struct {
	Format   int                       `json:"format"`
	Gateways map[string]entry          `json:"gateways"`
	Tables   map[string]map[string]Use `json:"tables"`
}

type entry struct {
	Mark
	Table string `json:"table"`
}

// with returns the document that has own under id, and the gateways that it drops.
func (r Reading) with(id string, own Mark) (next document, dropped []string) {
	self := own.entry()
	next = document{format, map[string]entry{id: self}, map[string]map[string]Use{self.Table: own.Uses}}

	silent := 0
	for _, g := range slices.SortedFunc(slices.Values(r.Others), func(a, b Gateway) int { return b.Seen.Compare(a.Seen) }) {
		e, stored := r.stored.Gateways[g.ID]
		if !g.Live() {
			silent++
		}
		redundant := e.Cluster == own.Cluster && (e.Etcd == own.Etcd || e.Table == self.Table && slices.Equal(e.Logins, own.Logins))
		switch age := time.Since(g.Seen); {
		case !stored:
		case silent > mostSilent, age > keptAlone, age > keptRedundant && redundant:
			dropped = append(dropped, g.ID)
		default:
			next.Gateways[g.ID], next.Tables[e.Table] = e, g.Uses
		}
	}
	return next, dropped
}

func byName(a, b Gateway) int {
	return cmp.Or(cmp.Compare(a.Cluster, b.Cluster), cmp.Compare(a.Node, b.Node), cmp.Compare(a.ID, b.ID))
}
