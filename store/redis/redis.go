// Package redis is a store.Store on Redis Cluster, a single Redis or Sentinel.
// An item is one hash, which Redis clients may read and write too, or in the
// compact encoding one string. encoding.go lists the encodings.
//
//	Batch ─▶ plan ─▶ a plain command, a transaction, or the script ─▶ routing
//	           ▲                                                        │
//	           └──── what needs another step ◀── Result ◀── reply ◀─────┘
//
// A read runs no Lua. It moves on to the script only if it finds something to
// record, such as a lease to take. A write is one of Redis's own commands where
// plain.go allows that, and otherwise one call of the script, which is the files
// of the folder lua joined. Most batches take one round. Every time that matters
// is on Redis's clock.
//
// Do works on its caller's goroutine. Package routing owns the connections,
// the redirects and the retries.
package redis

import (
	"crypto/rand"
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/background"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/near"
)

// Config says where Redis is and how to log in. Only URLs is needed: redis:// or
// rediss:// URLs of cluster nodes, of Sentinels, or of a single server.
type Config = topology.Config

// Store keeps items in Redis. It is safe for concurrent use.
type Store struct {
	router  *routing.Router
	seed    maphash.Seed
	runs    [runClasses]sync.Pool
	closed  atomic.Bool
	corrupt atomic.Uint64
	strays  strays
	misfits atomic.Uint64
	stats   statsCache
	log     hclog.Logger
	tasks   *background.Tasks

	nearCache near.Cache

	name      string     // in the ledger
	tenancies sync.Map   // the *tenancy of each namespace
	cuts      rules.Cuts // of delayed flushes
	watch     *rollbackWatch

	clock       clock
	timeless    atomic.Bool // scripts may not ask the time, and take the clock's
	timeRefused atomic.Bool // nor may transactions
	blindNX     atomic.Bool // SET NX takes a key of another type for free, as in Kvrocks

	countedReads countedReads
}

var _ store.Store = (*Store)(nil)

// Open checks config and returns a store. Redis need not be up: operations
// fail with store.ErrUnavailable until it is.
func Open(config Config) (*Store, error) {
	router, err := routing.Open(config)
	if err != nil {
		return nil, err
	}
	s := &Store{
		router: router, seed: maphash.MakeSeed(), stats: statsCache{turn: make(chan struct{}, 1)},
		log: config.Logger, tasks: background.New(), name: rand.Text()[:12], watch: newRollbackWatch(),
	}
	if s.log == nil {
		s.log = hclog.NewNullLogger()
	}
	router.SetVet(s.vet)
	router.SetTracker(&s.nearCache)
	s.nearCache.Orphans.Found = func() { s.tasks.Go(s.untrack) }
	s.clock.start(router, s.tasks)
	return s, nil
}

// SetNodeNumber sets the last three digits of the CAS of compact items, from 1
// to 999. Stores with different numbers never make the same CAS. Until it is
// called, the number is random.
func (s *Store) SetNodeNumber(n uint) { s.clock.node.Store(uint64(n % nodeNumbers)) }

// Router gives access to the topology, to each shard's counters and to each
// master. It belongs to the store, which closes it.
func (s *Store) Router() *routing.Router { return s.router }

// Do runs b.Ops, those of different shards in parallel.
func (s *Store) Do(b *store.Batch) {
	class := bits.Len(uint(max(len(b.Ops)-1, 0) / 16))
	r, ok := s.runs[min(class, runClasses-1)].Get().(*run)
	if !ok {
		r = &run{store: s}
	}
	if err := r.setNamespace(b.Namespace); err != nil {
		rules.FailAll(b, err)
	} else if b.Collection != "" {
		r.doInCollection(b)
	} else {
		r.tenancy.do(r, b)
	}
	if class < runClasses {
		s.runs[class].Put(r)
	}
}

// Close ends the connections to Redis.
func (s *Store) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	s.tasks.Stop()
	s.leave()
	// Closing the router ends the questions that the tasks have asked.
	defer s.tasks.Close()
	return s.router.Close()
}
