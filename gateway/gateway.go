package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io/fs"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sync/semaphore"

	"github.com/redcouch/redcouch/gateway/internal/budget"
	"github.com/redcouch/redcouch/gateway/internal/composite"
	"github.com/redcouch/redcouch/gateway/internal/lend"
	"github.com/redcouch/redcouch/gateway/internal/login"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/gateway/internal/visitors"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/store"
)

// Config is what a gateway is made from. Only Store is required.
type Config struct {
	// Store stays the caller's to close, after the gateway.
	Store  store.Store
	Logger hclog.Logger
	// Audit takes a line for each flush_all, which names the client. Nil means none.
	Audit hclog.Logger
	// Version is reported as the stat redcouch_version.
	Version string
	// Snapshot is the first one. Nil means DefaultSettings and no users.
	Snapshot *Snapshot
	// TLS serves the "tls:" listeners.
	TLS *tls.Config
	// SocketMode is the permissions of the "unix:" listeners. 0 leaves them to the umask.
	SocketMode fs.FileMode
	// ScheduleFlush records that a namespace is to be flushed at a later time,
	// in place of any flush that it awaits already. The zero time only cancels.
	// Nil means a timer in this process.
	ScheduleFlush func(ctx context.Context, namespace string, at time.Time) error
	// TellFlush calls HeedFlush on the other gateways that share the store, so that
	// a flush_all can answer at once. Beside any that it misses, a flush_all removes
	// the items before it answers. It may be nil.
	TellFlush func(context.Context, store.Notice) ([]store.Receipt, error)
	// NeedLocks is told of a request that failed because its namespace has
	// ItemLocks off. It must not block. Nil means that writes always respect locks.
	NeedLocks func(namespace string)
	// ChangeManifest makes a change that a user's Couchbase SDK asks for, and applies a
	// Snapshot with it. Nil means that SDKs cannot manage collections.
	ChangeManifest func(ctx context.Context, namespace, user string, change manifest.Change) error
}

// Gateway serves memcached clients from a store. Its methods are safe for
// concurrent use.
type Gateway struct {
	config Config
	log    hclog.Logger
	epoch  time.Time
	secret []byte // for a Snapshot without one
	policy atomic.Pointer[policy]

	ctx        context.Context // ends at Close
	stop       context.CancelFunc
	goroutines sync.WaitGroup

	mu        sync.Mutex // guards the next two, and orders Apply
	listeners []*listener
	drain     *drain // nil while serving
	draining  atomic.Bool

	conns       registry
	memory      budget.Budget
	inputs      inputPool
	workspaces  sync.Pool
	slots       slotPool
	values      lend.Pool
	inStore     atomic.Int32 // the batches that the store is running
	windowEnded turnstile
	passwords   *login.Checker
	handshakes  handshakeTurns
	flushes     flushSchedule
	listings    listingTurns
	removals    removals
	edits       composite.Turns
	observer    *observe.Observer
	visitors    *visitors.Book
	flushAudit  observe.FlushAudit
}

// New returns a gateway that listens nowhere yet. Close it after use.
func New(config Config) (*Gateway, error) {
	if config.Store == nil {
		return nil, errors.New("a gateway needs a store")
	}
	g := &Gateway{
		config: config,
		log:    cmp.Or(config.Logger, hclog.NewNullLogger()),
		epoch:  time.Now(),
		secret: []byte(rand.Text()),
	}
	if config.ScheduleFlush == nil {
		g.config.ScheduleFlush = g.planFlush
	}
	g.conns.byIP, g.conns.byUser = map[netip.Addr]int{}, map[string]int{}
	g.removals.byNamespace = map[string]*notes{}
	g.listings.all, g.flushes.plans = semaphore.NewWeighted(maxListings), map[string]flushPlan{}
	g.handshakes, g.windowEnded = newHandshakeTurns(), make(turnstile)
	g.passwords, g.observer, g.visitors = login.NewChecker(g.log), observe.New(g.log), visitors.NewBook()
	g.workspaces.New = func() any { return newWorkspace(g.observer, &g.slots, &g.values) }

	first := Snapshot{Settings: DefaultSettings()}
	g.policy.Store(&policy{Snapshot: first, directory: new(login.Directory)})
	if config.Snapshot != nil {
		first = *config.Snapshot
	}
	if err := g.Apply(first); err != nil {
		return nil, err
	}
	g.ctx, g.stop = context.WithCancel(context.Background())
	g.goroutines.Go(g.sweep)
	return g, nil
}

// Close ends every connection at once, and waits for their goroutines. To let
// running requests get their replies, Drain first.
func (g *Gateway) Close() error {
	g.mu.Lock()
	g.stop()
	g.draining.Store(true)
	g.unbind()
	g.mu.Unlock()
	g.conns.each(func(c *conn) { c.kill() })
	g.goroutines.Wait()
	g.removals.warnOfLoss(g.log)
	return nil
}

// now is the gateway's clock. It costs half of time.Now, and never jumps.
func (g *Gateway) now() time.Duration { return time.Since(g.epoch) }
