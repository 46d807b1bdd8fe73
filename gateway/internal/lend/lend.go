// Package lend provides the memory that large values are fetched into. New memory
// for each would have the collector run every few dozen requests.
package lend

import (
	"math/bits"
	"sync"
)

const (
	// Sizes go up in eighths of a power of two, which wastes no more than Go does.
	perDoubling = 8
	// maxBits is the length of the largest size that is pooled.
	maxBits = 21
)

// Pool is the memory that is not lent. The zero Pool is ready.
type Pool [(maxBits + 1) * perDoubling]sync.Pool

// class returns the index and the size of the class for n bytes, from 16.
func class(n int) (index, size int) {
	length := bits.Len(uint(n - 1))
	step := 1 << length / (2 * perDoubling)
	steps := (n + step - 1) / step
	return length*perDoubling + steps - perDoubling - 1, steps * step
}

// Loans is the memory that one window's values are in.
type Loans struct {
	Pool *Pool
	mu   sync.Mutex
	lent []*[]byte
}

// Lend returns n bytes of any content, which last until TakeBack.
// The store calls it from several goroutines.
func (l *Loans) Lend(n int) []byte {
	if n < 2*perDoubling || n > 1<<maxBits {
		return make([]byte, n)
	}
	index, size := class(n)
	buffer, _ := l.Pool[index].Get().(*[]byte)
	if buffer == nil {
		buffer = new(make([]byte, size))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lent = append(l.lent, buffer)
	return (*buffer)[:n:n]
}

// TakeBack ends every loan. The store must not be running.
func (l *Loans) TakeBack() {
	for _, buffer := range l.lent {
		index, _ := class(len(*buffer))
		l.Pool[index].Put(buffer)
	}
	l.WriteOff()
}

// WriteOff leaves what is lent to the collector, which can then free each value
// as soon as it is sent.
func (l *Loans) WriteOff() {
	clear(l.lent)
	l.lent = l.lent[:0]
}
