package routing

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/internal/sys"
)

var errHungUp = errors.New("connection closed by the server")

// socket is a logged-in connection, with shortcuts for plain TCP.
type socket struct {
	conn net.Conn
	raw  syscall.RawConn // nil under TLS

	// The argument and result of write, kept here so that it is built once.
	write   func(fd uintptr) bool
	chunks  [][]byte
	written int
}

func newSocket(conn net.Conn) *socket {
	s := &socket{conn: conn}
	if tcp, ok := conn.(*net.TCPConn); ok {
		s.raw, _ = tcp.SyscallConn() // Without it, the ordinary calls serve.
	}
	s.write = func(fd uintptr) bool {
		s.written = sys.Write(fd, s.chunks)
		return true
	}
	return s
}

// tryWrite writes what the kernel takes at once of chunks, of which none is
// empty. An error counts as nothing written, and meets the writer goroutine next.
func (s *socket) tryWrite(chunks [][]byte) int {
	s.chunks, s.written = chunks, 0
	_ = s.raw.Write(s.write)
	s.chunks = emptied(chunks)
	return s.written
}

// inbox holds the bytes that have been read and not yet used.
type inbox struct {
	buffer  []byte
	held    int
	receive func([]byte) (int, error)
}

func (in *inbox) space() []byte { return in.buffer[in.held:] }

// took passes on n more bytes.
func (in *inbox) took(n int) error {
	data := in.buffer[:in.held+n]
	used, err := in.receive(data)
	if in.held = copy(in.buffer, data[used:]); in.held == len(in.buffer) {
		return errProtocol
	}
	return err
}

// readAll passes everything that arrives to receive, until either side fails.
func (s *socket) readAll(receive func([]byte) (int, error)) error {
	in := &inbox{buffer: make([]byte, bufferSize), receive: receive}
	if s.raw != nil {
		return s.readRaw(in)
	}
	for {
		n, err := s.conn.Read(in.space())
		if err := in.took(n); err != nil {
			return err
		}
		if errors.Is(err, io.EOF) {
			return errHungUp
		}
		if err != nil {
			return err
		}
	}
}

// readRaw waits for the poller after a short read, where Conn.Read would spend
// a system call to learn that nothing is left. A close that came together with
// the last bytes raises no further event, which is what poke is for.
func (s *socket) readRaw(in *inbox) error {
	var failure error
	drain := func(fd uintptr) bool {
		for failure == nil {
			space := in.space()
			n, errno := sys.Read(fd, space)
			switch {
			case errno == syscall.EAGAIN:
				return false
			case errno == syscall.EINTR:
			case errno != 0:
				failure = errno
			case n == 0:
				failure = errHungUp
			default:
				if failure = in.took(n); failure == nil && n < len(space) {
					return false
				}
			}
		}
		return true
	}
	for failure == nil {
		if err := s.raw.Read(drain); errors.Is(err, os.ErrDeadlineExceeded) {
			failure = s.conn.SetReadDeadline(time.Time{})
		} else if err != nil {
			return err
		}
	}
	return failure
}

// poke makes readRaw read once more.
func (s *socket) poke() {
	if s.raw != nil {
		_ = s.conn.SetReadDeadline(time.Unix(1, 0)) // It fails only once closed.
	}
}

// close resets the connection. After an orderly close the kernel would go on
// delivering writes that have long been reported as failed.
func (s *socket) close() {
	conn := s.conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}
