package control

import (
	"net"
	"sync/atomic"
	"testing"
)

// relay forwards TCP until it is cut. From then on it swallows the bytes of every
// connection that it has, for good, and closes none: what a firewall that has
// forgotten them does. Only connections made after mend work again.
type relay struct {
	addr string
	era  atomic.Int64 // odd while cut
}

func startRelay(t *testing.T, to string) *relay {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { l.Close() })
	r := &relay{addr: l.Addr().String()}
	go func() {
		for {
			near, err := l.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", to)
			if err != nil {
				near.Close()
				continue
			}
			era := r.era.Load()
			go r.copy(near, far, era)
			go r.copy(far, near, era)
		}
	}()
	return r
}

func (r *relay) cut()  { r.era.Add(1) }
func (r *relay) mend() { r.era.Add(1) }

func (r *relay) copy(to, from net.Conn, era int64) {
	defer from.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if era%2 == 0 && r.era.Load() == era {
			if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
				to.Close()
			}
		}
		if err != nil {
			return
		}
	}
}
