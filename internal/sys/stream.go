package sys

import (
	"io"
	"syscall"
)

// Stream reads and writes a socket as net.Conn does, for one reader and one
// writer. Its calls skip the scheduler, which would hand the processor to another
// thread during any that is slow.
type Stream struct {
	raw syscall.RawConn

	// The arguments and results of read and write, which are built once.
	read, write func(fd uintptr) bool
	in, out     []byte
	received    int
	errno       syscall.Errno
	rest        io.Writer
}

// NewStream returns a stream on raw. What the socket does not take at once goes
// to rest, which must write to the same socket.
func NewStream(raw syscall.RawConn, rest io.Writer) *Stream {
	s := &Stream{raw: raw, rest: rest}
	s.read = func(fd uintptr) bool {
		for s.errno = syscall.EINTR; s.errno == syscall.EINTR; {
			s.received, s.errno = Read(fd, s.in)
		}
		return s.errno != syscall.EAGAIN
	}
	s.write = func(fd uintptr) bool {
		s.out = s.out[Send(fd, s.out):]
		return true
	}
	return s
}

// Read waits for bytes, and puts them in p, which is not empty.
func (s *Stream) Read(p []byte) (int, error) {
	s.in = p
	err := s.raw.Read(s.read)
	switch s.in = nil; {
	case err != nil:
		return 0, err
	case s.errno != 0:
		return 0, s.errno
	case s.received == 0:
		return 0, io.EOF
	}
	return s.received, nil
}

// Write sends all of p.
func (s *Stream) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	s.out = p
	_ = s.raw.Write(s.write) // Any error comes again below.
	left := s.out
	if s.out = nil; len(left) == 0 {
		return len(p), nil
	}
	n, err := s.rest.Write(left)
	return len(p) - len(left) + n, err
}
