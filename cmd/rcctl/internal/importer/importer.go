// Package importer copies the items of a live memcached pool, or those of the
// RedCouch Redis module, to a memcached endpoint or to another pool.
//
//	source: list the keys ─▶ rate limit ─▶ fetch ─▶ batch ─▶ writers ─▶ add
//
// One goroutine reads the source, and hands batches to a few writers. Memory
// is bounded by the size of a batch times their number. Items are stored by
// add, so none is overwritten, and a key that is listed twice does no harm.
package importer

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/store"
)

const (
	writers    = 4
	batchItems = 256
	batchBytes = 2 << 20
	// maxExamples bounds the failures that a Summary names.
	maxExamples = 10
	// maxFailuresInARow ends an import whose destination takes nothing.
	maxFailuresInARow = 1000
)

// Config says what to copy, and where to.
type Config struct {
	Source Source
	// Destinations are tried in turn, and the first that answers takes the items.
	Destinations []Pool
	// Back says that the destination is an old pool, whose own items may be stale.
	Back bool
	// MaxTTL, if not 0, is the longest that a copy lives.
	MaxTTL time.Duration
	// Rate bounds the items read per second. 0 is no bound.
	Rate int
	// DryRun counts what would be copied, and stores nothing.
	DryRun bool
	// Progress, if set, is called with each change, by one goroutine at a time.
	Progress func(Summary)
}

// Summary counts the keys that were listed, by what became of them.
type Summary struct {
	// Expected is about how many keys the source has. Listed is how many of
	// them a memcached has named so far.
	Expected, Listed uint64

	Copied uint64
	Bytes  uint64 // of the values copied
	// Existing keys were already at the destination. Gone ones had expired, or
	// been deleted or invalidated, by their turn.
	Existing, Gone uint64
	// Misplaced keys were on a server of the pool that is not their own.
	Misplaced uint64
	Failed    uint64

	// From and Into are the placements of pools with several servers.
	From, Into placement.Match

	Failures []Failure // the first few
	Warnings []string

	inARow int // failures at the destination since its last success
}

// Failure is an item that was not copied.
type Failure struct {
	Key string
	Err error
}

// Skipped is how many items needed no copy.
func (s Summary) Skipped() uint64 { return s.Existing + s.Gone + s.Misplaced }

// Done is how many keys have had their turn.
func (s Summary) Done() uint64 { return s.Copied + s.Skipped() + s.Failed }

// item is a key as the source had it.
type item struct {
	key        string
	value      []byte
	attributes []byte // Couchbase's, as a JSON object
	flags      uint32
	expires    time.Time // by this machine's clock; zero is never
	gone       bool
	misplaced  bool  // and therefore not fetched
	err        error // why it cannot be read
}

// inCollection is an item that an import does not copy, since the destination would need its collection.
func inCollection(key, collection string) item {
	return item{key: key, err: fmt.Errorf("it is in the Couchbase collection %.100q, and only the default one is imported. Copy it with an SDK", collection)}
}

// unfit reports whether an item is stale, or only stands in for a value being
// computed. A copy of either would pass for a good value.
func unfit(state store.State, size int) bool {
	return state.Has(store.Stale) || state.Has(store.Leased) && size == 0
}

// reader walks a source once.
type reader interface {
	// read passes up to n more items to emit, and reports false at the end.
	read(ctx context.Context, n int, emit func(item)) (more bool, err error)
	close()
}

// ledger guards the Summary of a running import.
type ledger struct {
	mu       sync.Mutex
	summary  Summary
	progress func(Summary)
}

func (l *ledger) update(change func(*Summary)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.summary)
	if l.progress != nil {
		l.progress(l.summary)
	}
}

func (s *Summary) fail(key string, err error) {
	if s.Failed++; len(s.Failures) < maxExamples {
		s.Failures = append(s.Failures, Failure{key, err})
	}
}

// Run copies the items. One that fails is counted, and the rest go on. An error
// means that the import stopped early, and the summary tells how far it came.
func Run(ctx context.Context, config Config) (Summary, error) {
	ctx, disconnect := context.WithCancel(ctx)
	defer disconnect()
	books := &ledger{progress: config.Progress}
	to, err := openDestination(ctx, config, books)
	if err != nil {
		return Summary{}, fmt.Errorf("cannot use the destination: %w", err)
	}
	from, err := config.Source.open(ctx, books)
	if err != nil {
		return books.summary, config.Source.blame(ctx, err)
	}
	defer from.close()

	// Batches that were read are still stored after the source has failed.
	group, writing := errgroup.WithContext(ctx)
	batches := make(chan []item)
	for range writers {
		group.Go(func() error {
			w := writer{to.connect(ctx), to.attributeLink(), config.DryRun, books}
			for batch := range batches {
				if err := w.store(writing, batch); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err = feed(writing, from, config, batches)
	close(batches)
	if writeErr := group.Wait(); writeErr != nil {
		return books.summary, writeErr
	}
	return books.summary, config.Source.blame(ctx, err)
}

// feed reads all of from into batches.
func feed(ctx context.Context, from reader, config Config, batches chan<- []item) error {
	step, limit := batchItems, rate.Inf
	if perSecond := config.Rate; perSecond > 0 {
		step, limit = min(max(perSecond/10, 1), batchItems), rate.Limit(perSecond)
	}
	limiter := rate.NewLimiter(limit, step)

	var batch []item
	var size int
	flush := func() {
		if len(batch) > 0 {
			select {
			case batches <- batch:
			case <-ctx.Done():
			}
		}
		batch, size = nil, 0
	}
	for {
		// The wait comes before the read, so that no value grows old in memory.
		if err := limiter.WaitN(ctx, step); err != nil {
			return err
		}
		more, err := from.read(ctx, step, func(it item) {
			if latest := time.Now().Add(config.MaxTTL); config.MaxTTL > 0 && (it.expires.IsZero() || it.expires.After(latest)) {
				it.expires = latest
			}
			batch = append(batch, it)
			if size += len(it.value) + len(it.attributes); size >= batchBytes {
				flush()
			}
		})
		flush()
		if err != nil || !more {
			return err
		}
	}
}
