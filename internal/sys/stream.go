//go:build unix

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

	// The arguments and results of reader and write, which are built once.
	reader   Reader
	write    func(fd uintptr) bool
	in, out  []byte
	received int
	rest     io.Writer
}

// NewStream returns a stream on raw. What the socket does not take at once goes
// to rest, which must write to the same socket.
func NewStream(raw syscall.RawConn, rest io.Writer) *Stream {
	s := &Stream{raw: raw, rest: rest}
	s.reader.Init(raw, (*streamSink)(s))
	s.write = func(fd uintptr) bool {
		s.out = s.out[Send(fd, s.out):]
		return true
	}
	return s
}

// Read waits for bytes, and puts them in p, which is not empty.
func (s *Stream) Read(p []byte) (int, error) {
	s.in, s.received = p, 0
	err := s.reader.Run()
	s.in = nil
	return s.received, err
}

// streamSink ends a Stream's Read with the first bytes.
type streamSink Stream

func (s *streamSink) Space(uintptr) ([]byte, Next) { return s.in, ReadOn }

func (s *streamSink) Took(n int, _ bool) Next {
	if s.received = n; n == 0 {
		return Wait
	}
	return Stop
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
