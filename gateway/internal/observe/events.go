package observe

import (
	"strconv"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Event is one finished operation. It holds no value.
type Event struct {
	Time            time.Time
	Duration        time.Duration // of its whole batch
	Connection      uint64
	Remote          string
	User, Namespace string
	Verb, Result    string // as in VerbStats
	Key             string // any bytes
	Collection      uint32 // the key's, as in store.Op
	Size            int    // of the value
	Batch           int    // operations that ran together with it, itself included
	Dropped         uint64 // events that a monitor lost just before this one
}

func (w *Window) event(op *store.Op) Event {
	verb, result := classify(op)
	return Event{
		Time: time.Now(), Duration: w.Elapsed,
		Connection: w.Connection, Remote: w.Remote, User: w.User, Namespace: w.Batch.Namespace,
		Verb: verb.String(), Result: result.String(), Key: string(op.Key), Collection: op.Collection,
		Size: valueSize(op), Batch: len(w.Batch.Ops),
	}
}

func valueSize(op *store.Op) int { return max(len(op.Value), len(op.Result.Value), op.Result.Size) }

// trace logs each operation, as memcached's -vv does.
func (o *Observer) trace(w *Window) {
	for i := range w.Batch.Ops {
		e := w.event(&w.Batch.Ops[i])
		o.log.Trace(e.Verb, "connection", e.Connection, "namespace", e.Namespace, "key", Quote(e.Key), "result", e.Result)
	}
}

// Quote makes text that may hold a client's bytes safe for a log.
func Quote(text string) string {
	quoted := strconv.QuoteToASCII(text)
	return quoted[1 : len(quoted)-1]
}
