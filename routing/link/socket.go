package link

import (
	"cmp"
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

	// The reader's own.
	in      []byte
	held    int // bytes at the beginning of in that receive has not used
	receive func([]byte) (int, error)
	err     error // from receive
}

func newSocket(conn net.Conn, receive func([]byte) (int, error)) *socket {
	s := &socket{conn: conn, in: make([]byte, bufferSize), receive: receive}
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

// Space implements sys.Sink.
func (s *socket) Space(uintptr) ([]byte, sys.Next) { return s.in[s.held:], sys.ReadOn }

// Took passes on n more bytes.
func (s *socket) Took(n int, emptied bool) sys.Next {
	if n > 0 {
		var used int
		data := s.in[:s.held+n]
		used, s.err = s.receive(data)
		if s.held = copy(s.in, data[used:]); s.held == len(s.in) {
			s.err = ErrProtocol
		}
	}
	switch {
	case s.err != nil:
		return sys.Stop
	case emptied:
		return sys.Wait
	}
	return sys.ReadOn
}

// readAll passes everything that arrives to receive, until either side fails.
func (s *socket) readAll() error {
	var reader sys.Reader
	reader.Init(s.raw, s)
	var err error
	for err == nil && s.err == nil {
		if s.raw == nil {
			var n int
			n, err = s.conn.Read(s.in[s.held:])
			s.Took(n, false)
		} else if err = reader.Run(); errors.Is(err, os.ErrDeadlineExceeded) {
			err = s.conn.SetReadDeadline(time.Time{})
		}
	}
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	return cmp.Or(s.err, err)
}

// poke makes readAll look for a close that came together with the last bytes.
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
