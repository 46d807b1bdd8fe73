// Package gateway is the data plane.
package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/store"
)

// Config is what a gateway is made from. Only Store is required.
type Config struct {
	// Store stays the caller's to close, after the gateway.
	Store  store.Store
	Logger hclog.Logger
	// Version is reported as the stat redcouch_version.
	Version string
	// Snapshot is the first one. Nil means DefaultSettings and no users.
	Snapshot *Snapshot
	// TLS serves the "tls:" listeners.
	TLS *tls.Config
	// ScheduleFlush records that a namespace is to be flushed at a later time, in place of
	// any flush that it awaits already. The zero time only cancels. Nil means a timer in this process.
	ScheduleFlush func(ctx context.Context, namespace string, at time.Time) error
}

// State is where a gateway is in its life.
type State string

// The states.
const (
	Serving  State = "serving"
	Draining State = "draining"
	Drained  State = "drained"
)

// Gateway serves memcached clients from a store.
type Gateway struct{ view *view }

var errNotServing = errors.New("the connection loop is not built yet")

// New returns a gateway that listens nowhere yet.
func New(Config) (*Gateway, error) { return nil, errNotServing }

// Listen binds HOST:PORT, unix:PATH or tls:HOST:PORT and serves it in the background.
func (g *Gateway) Listen(address string) (net.Addr, error) { return nil, errNotServing }

// Apply replaces the snapshot, also for the open connections.
func (g *Gateway) Apply(s Snapshot) (err error) { g.view, err = newView(s); return err }

// State reports whether g is serving.
func (g *Gateway) State() State { return Drained }

// Drain stops accepting and closes the connections between requests, spread over timeout.
// State is Draining when it returns. The channel closes when the drain ends, or Undrain cancels it.
func (g *Gateway) Drain(timeout time.Duration) <-chan struct{} { return nil }

// Undrain listens again.
func (g *Gateway) Undrain() error { return errNotServing }

// Close ends every connection at once, and waits for their goroutines.
func (g *Gateway) Close() error { return nil }

// Counter is one figure of a gateway.
type Counter struct {
	Name string // as in the reply to stats
	Help string
	// Gauge marks a level, which may fall. Any other counter only counts up.
	Gauge bool
	// Value counts from the last "stats reset", and Total from the start.
	Value, Total uint64
}

// Counters returns this gateway's own figures, in a fixed order.
func (g *Gateway) Counters() []Counter { return nil }

// StoreCounters returns the figures of the store, which gateways may share.
func (g *Gateway) StoreCounters(ctx context.Context) ([]Counter, error) { return nil, errNotServing }

// VerbStats describes all operations of one verb since the start.
type VerbStats struct {
	Verb    string
	Results map[string]uint64
	Latency Histogram
}

// Histogram counts operations by how long they took.
type Histogram struct {
	Bounds []time.Duration
	// Counts[i] took more than Bounds[i-1] and at most Bounds[i]. The extra last one has no bound.
	Counts []uint64
	Sum    time.Duration
}

// Operations returns the figures of each verb, in a fixed order.
func (g *Gateway) Operations() []VerbStats { return nil }

// Connection describes an open client connection.
type Connection struct {
	ID                        uint64
	Remote, Listener          string
	Protocol, User, Namespace string
	Opened                    time.Time
	Idle                      time.Duration
	Requests                  uint64
}

// Connections lists the open connections, oldest first.
func (g *Gateway) Connections() []Connection { return nil }

// Kill ends a connection, and reports whether it was open.
func (g *Gateway) Kill(id uint64) bool { return false }

// HotKey is a key that was used often of late.
type HotKey struct {
	Namespace string
	Key       string  // any bytes
	Rate      float64 // estimated operations a second
	Share     float64 // estimated part of all operations, from 0 to 1
}

// HotKeys returns the most used keys, hottest first.
func (g *Gateway) HotKeys() []HotKey { return nil }

// Event is one finished operation. It holds no value.
type Event struct {
	Time            time.Time
	Duration        time.Duration // of its whole batch
	Connection      uint64
	Remote          string
	User, Namespace string
	Verb, Result    string
	Key             string // any bytes
	Size            int    // of the value
	Batch           int    // operations that ran together with it, itself included
	Dropped         uint64 // events that a monitor lost just before this one
}

// SlowLog returns the latest slow operations, newest first.
func (g *Gateway) SlowLog() []Event { return nil }

// Filter selects events. An empty field matches all.
type Filter struct {
	Namespace, User, Verb, KeyPrefix string
}

// Monitor streams the matching operations until ctx ends or g closes, and then closes the channel.
func (g *Gateway) Monitor(ctx context.Context, f Filter) <-chan Event { return nil }
