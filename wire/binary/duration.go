package binary

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/redcouch/redcouch/wire"
)

// stopwatch times the requests of a client that wants the server's duration with
// each reply. Those that are decoded together are timed together.
type stopwatch struct {
	began   time.Time
	running bool
	frame   [3]byte
}

func (s *stopwatch) start() {
	if !s.running {
		s.began, s.running = time.Now(), true
	}
}

// read leaves the frame for r's reply in its Echo.
func (s *stopwatch) read(r *wire.Request) {
	micros := float64(max(time.Since(s.began).Microseconds(), 1))
	s.frame[0], s.running = 0x02, false // ID 0, and 2 bytes
	binary.BigEndian.PutUint16(s.frame[1:], uint16(min(math.Round(math.Pow(2*micros, 1/1.74)), math.MaxUint16)))
	r.Echo.Raw = s.frame[:]
}
