package composite

import "sync/atomic"

// meter is the store.Room of a batch with sub-document calls. It counts what a wave
// takes, so that all but the replies can be given back.
type meter struct {
	Room
	taken atomic.Int64
}

func (m *meter) Reserve(n int) bool { return m.count(n, m.Room.Reserve(n)) }
func (m *meter) Arrive(n int) bool  { return m.count(n, m.Room.Arrive(n)) }

func (m *meter) count(n int, granted bool) bool {
	if granted {
		m.taken.Add(int64(n))
	}
	return granted
}

// Foresee holds nothing, or each try of an edit would pay for its document again.
func (m *meter) Foresee(n int) bool {
	fits := m.Room.Reserve(n)
	if fits {
		m.Release(n)
	}
	return fits
}

// Lend borrows nothing, since a loan would last until the window ends.
func (*meter) Lend(n int) []byte { return make([]byte, n) }

// keep gives back all but n of the bytes that were taken since its last call.
func (m *meter) keep(n int) { m.Release(max(int(m.taken.Swap(0))-n, 0)) }
