package gateway

import (
	"errors"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/store"
)

// Settings say how a gateway behaves. Start from DefaultSettings. The limits
// count per gateway.
type Settings struct {
	MaxConnections        int
	MaxConnectionsPerIP   int // 0 is off
	MaxConnectionsPerUser int // 0 is off

	MaxValueSize     int
	MaxBufferedBytes int64 // over all requests and replies in flight
	NearCacheSize    int64 // for copies of hot items, if the store is a store.NearCacher; 0 is off

	LoginTimeout   time.Duration // without a login, if AuthRequired; 0 is off
	IdleTimeout    time.Duration // 0 is off
	ReadTimeout    time.Duration // for a request that has begun; 0 is off
	WriteTimeout   time.Duration // for a reply that makes no progress; 0 is off
	BackendTimeout time.Duration
	// NearCacheMaxStale is how old a copy may be that answers a plain get. 0 is never stale.
	NearCacheMaxStale time.Duration
	// MaxTTL caps the lifetime that an operation gives an item, in whole seconds,
	// and stands in for none. 0 is off.
	MaxTTL time.Duration

	ReadErrorsAsMisses bool
	AuthRequired       bool
	FlushEnabled       bool
	DumpEnabled        bool // clients may list their keys, where the store is a store.Lister
	IgnoreHashTags     bool // spread keys over Redis's masters whatever braces they hold
	TagsChanging       bool // refuse keys with a brace, since other gateways may have another IgnoreHashTags
	// ItemLocks makes writes respect Couchbase's locks. Without it they are faster,
	// and a lock fails until Config.NeedLocks has had it turned on.
	ItemLocks bool
	// LocksPending grants no new lock, since other gateways may not have ItemLocks yet.
	LocksPending bool
	// OlderPeers says that gateways of the last release may use the same items.
	OlderPeers bool
	// ReadFromZone lets a replica in the store's zone answer plain gets, which may then be stale.
	ReadFromZone bool
	// KeepAfterRollback serves the old items of a Redis master that has lost writes.
	KeepAfterRollback bool

	Encoding store.Encoding

	SlowlogThreshold time.Duration // 0 is off
	// LogLevel is set on the logger whenever a Snapshot changes it.
	LogLevel hclog.Level
}

// DefaultSettings returns the settings of a gateway that was given none.
func DefaultSettings() Settings {
	return Settings{
		MaxConnections:   16384,
		MaxValueSize:     20 << 20,
		MaxBufferedBytes: 512 << 20,
		LoginTimeout:     20 * time.Second,
		ReadTimeout:      30 * time.Second,
		WriteTimeout:     10 * time.Second,
		BackendTimeout:   store.DefaultTimeout,
		DumpEnabled:      true,
		FlushEnabled:     true,
		SlowlogThreshold: 10 * time.Millisecond,
		LogLevel:         hclog.Info,
	}
}

// Terms returns what s asks of the store, for a namespace.
func (s *Settings) Terms(namespace string) store.Terms {
	return store.Terms{
		Namespace: namespace, Timeout: s.BackendTimeout, MaxValueSize: s.MaxValueSize, MaxTTL: int64(s.MaxTTL / time.Second),
		Encoding: s.Encoding, IgnoreHashTags: s.IgnoreHashTags, PlainWrites: !s.ItemLocks,
		LocksPending: s.LocksPending, OlderPeers: s.OlderPeers, ReadFromZone: s.ReadFromZone,
		NoNearCache: s.NearCacheSize == 0, MaxStale: s.NearCacheMaxStale, TagsChanging: s.TagsChanging,
	}
}

// check refuses the settings that no gateway could run under.
func (s *Settings) check() error {
	switch {
	case s.MaxConnections <= 0, s.MaxValueSize <= 0, s.MaxBufferedBytes <= 0, s.BackendTimeout <= 0:
		return errors.New("MaxConnections, MaxValueSize, MaxBufferedBytes and BackendTimeout must be positive; start from DefaultSettings")
	case s.MaxConnectionsPerIP < 0, s.MaxConnectionsPerUser < 0:
		return errors.New("a connection limit is negative")
	case s.MaxTTL != 0 && s.MaxTTL < time.Second:
		return errors.New("MaxTTL is below a second")
	case s.NearCacheSize < 0:
		return errors.New("NearCacheSize is negative")
	case s.LoginTimeout < 0, s.IdleTimeout < 0, s.ReadTimeout < 0, s.WriteTimeout < 0, s.SlowlogThreshold < 0, s.NearCacheMaxStale < 0:
		return errors.New("a duration is negative")
	}
	return nil
}
