package gateway

import (
	"crypto/rand"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	// shareAfter is how long a note must have stood before it is shared. Most are
	// settled by then, unless the store is away.
	shareAfter = 50 * time.Millisecond
	// mostShared is how many keys one Notes holds, which keeps its JSON under 1 MiB.
	mostShared = 2048
)

// Notes are keys of one namespace whose quiet writes have failed. The items that
// they had at the time By must not be served. Notes are immutable.
type Notes struct {
	ID        string    `json:"id"`
	Namespace string    `json:"namespace"`
	By        time.Time `json:"by"`
	Keys      [][]byte  `json:"keys"`
}

// ExchangeNotes lets the notes of failed quiet writes outlast g, and reach the other
// gateways on its store. Call it often, and once more after Close, with all the
// Notes that any gateway has returned as fresh and none as done. g serves none of
// their keys until it has removed the older items.
func (g *Gateway) ExchangeNotes(kept []Notes) (fresh, done []Notes) {
	r := &g.removals
	g.mu.Lock() // Close must not begin to wait for the goroutines while one is started.
	defer g.mu.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	closed, adopted := g.ctx.Err() != nil, map[string]bool{}
	for _, shared := range kept {
		switch {
		case r.adopted[shared.ID] && !r.awaitsAny(shared):
			done = append(done, shared)
		case r.adopted[shared.ID]:
		case closed:
			continue
		default:
			g.adopt(shared)
		}
		adopted[shared.ID] = true
	}
	r.adopted = adopted

	ripe := time.Now().Add(-shareAfter).UnixMicro()
	for namespace, n := range r.byNamespace {
		var keys [][]byte
		var by int64
		for key, k := range n.keys {
			// While Notes with the key are kept, no gateway writes it, so they cover later failures.
			if k.failed > k.sharedBy && !adopted[k.sharedID] && (closed || k.first < ripe) {
				keys, by = append(keys, []byte(key)), max(by, k.failed)
			}
		}
		for some := range slices.Chunk(keys, mostShared) {
			fresh = append(fresh, Notes{rand.Text(), namespace, time.UnixMicro(by).UTC(), some})
		}
	}
	return fresh, done
}

// adopt minds no bound. The notes count towards it, so no gateway makes many more.
func (g *Gateway) adopt(shared Notes) {
	n, by := g.notesOf(shared.Namespace), shared.By.UnixMicro()
	for _, key := range shared.Keys {
		k := n.keys[string(key)]
		k.failed, k.sharedID, k.sharedBy = max(k.failed, by), shared.ID, max(k.sharedBy, by)
		g.removals.put(n, string(key), k)
	}
}

func (r *removals) awaitsAny(shared Notes) bool {
	n := r.byNamespace[shared.Namespace]
	return n != nil && slices.ContainsFunc(shared.Keys, func(key []byte) bool { return n.keys[string(key)].failed != 0 })
}

// warnOfLoss is for a gateway that closes with notes which nobody collects.
func (r *removals) warnOfLoss(log hclog.Logger) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := r.count.Load(); n > 0 && r.adopted == nil {
		log.Warn("closing before the older items of failed quiet writes are removed; keep them with ExchangeNotes", "keys", n)
	}
}
