package flow

import (
	"sync/atomic"
	"time"
)

// lapse ends an outage that nothing has confirmed for that long.
const lapse = time.Second

// Breaker remembers since when a server has been failing, so that callers wait
// out a short outage, and do not each wait out a long one. Whoever probes the
// server must report the failure at least once a second.
//
// The zero Breaker is closed. It is safe for concurrent use.
type Breaker struct {
	outage atomic.Pointer[outage]
}

type outage struct {
	began     time.Duration
	confirmed atomic.Int64
	cause     atomic.Pointer[error]
}

// Fail reports that the server has been failing since began, and still is now.
func (b *Breaker) Fail(began, now time.Duration, cause error) {
	o := b.current(now)
	if o == nil {
		o = &outage{began: began}
		defer b.outage.Store(o)
	}
	o.cause.Store(&cause)
	o.confirmed.Store(int64(now))
}

// Succeed ends any outage.
func (b *Breaker) Succeed() {
	if b.outage.Load() != nil {
		b.outage.Store(nil)
	}
}

// Open returns the latest cause of an outage that has lasted for patience or
// longer, or else nil.
func (b *Breaker) Open(now, patience time.Duration) error {
	if o := b.current(now); o != nil && now-o.began >= patience {
		return *o.cause.Load()
	}
	return nil
}

func (b *Breaker) current(now time.Duration) *outage {
	if o := b.outage.Load(); o != nil && now-time.Duration(o.confirmed.Load()) <= lapse {
		return o
	}
	return nil
}
