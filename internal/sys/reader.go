//go:build unix

package sys

import (
	"io"
	"syscall"
)

// Next is what a Reader is to do next.
type Next uint8

// The choices.
const (
	ReadOn Next = iota // read now
	Wait               // read when the poller tells of new bytes
	Stop               // return from Run
)

// Sink takes what a Reader reads. Its methods run on Run's goroutine, and may
// write to the socket.
type Sink interface {
	// Space returns ReadOn and where the next bytes go, or another choice and nil.
	Space(fd uintptr) ([]byte, Next)
	// Took says that n bytes have come, or with 0 that none was there. emptied
	// says that they left some of the space free, so no more are waiting.
	Took(n int, emptied bool) Next
}

// Reader reads a socket without the system call by which net.Conn learns that it
// is empty, and without holding a buffer while it waits.
//
// A close that came together with the last bytes raises no further event, so a
// sink that waits after them does not see it. Either the sink has just sent
// something that the peer's kernel will reject, or its owner must end the wait
// with a read deadline: the next Run reads first, and finds the close.
type Reader struct {
	raw   syscall.RawConn
	sink  Sink
	ready func(fd uintptr) bool // built once
	err   error
}

// Init makes r read from raw into sink. Then r must not be copied.
func (r *Reader) Init(raw syscall.RawConn, sink Sink) { r.raw, r.sink, r.ready = raw, sink, r.read }

// Run reads until the sink says Stop, and then returns nil. It returns io.EOF once
// the peer has closed, and os.ErrDeadlineExceeded at the read deadline.
func (r *Reader) Run() error {
	r.err = nil
	if err := r.raw.Read(r.ready); err != nil {
		return err
	}
	return r.err
}

func (r *Reader) read(fd uintptr) (done bool) {
	for {
		space, next := r.sink.Space(fd)
		if next != ReadOn {
			return next == Stop
		}
		switch n, errno := Read(fd, space); {
		case errno == syscall.EINTR:
		case errno == syscall.EAGAIN:
			return r.sink.Took(0, true) == Stop
		case errno != 0:
			r.err = errno
			return true
		case n == 0:
			r.err = io.EOF
			return true
		default:
			if next = r.sink.Took(n, n < len(space)); next != ReadOn {
				return next == Stop
			}
		}
	}
}
