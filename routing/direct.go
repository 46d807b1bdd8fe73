package routing

// A large argument goes to the kernel straight from its caller's memory. That
// saves a copy, and a second write for what the link's buffer cannot hold. The
// link's lock is held meanwhile, so that the caller cannot leave with the memory.
const (
	minDirect = 32 << 10
	// maxDirect bounds the time for which the lock is held.
	maxDirect = 256 << 10
)

// sendDirect writes out and then the segments of l.copying, if one of those is
// large. It returns what is left of out, and whether the kernel took all that it
// was given. If not, the rest goes through the buffer, to a write that may wait.
func (l *link) sendDirect(out []byte) (rest []byte, tookAll bool) {
	s := l.copying
	segments := s.segments[s.copied:s.calls[s.sent-1].segmentsEnd]
	if !worthDirect(segments) || l.socket.raw == nil {
		return out, false
	}
	chunks, given := l.socket.chunks[:0], len(out)
	if len(out) > 0 {
		chunks = append(chunks, out)
	}
	for _, next := range segments {
		if n := min(len(next.data), maxDirect-given); n > 0 {
			chunks, given = append(chunks, next.data[:n]), given+n
		}
	}
	written := l.socket.tryWrite(chunks)
	n := min(written, len(out))
	rest, left := out[:copy(out, out[n:])], written-n
	for i := range segments {
		n = min(left, len(segments[i].data))
		if segments[i].data, left = segments[i].data[n:], left-n; len(segments[i].data) > 0 {
			return rest, written == given
		}
		s.copied++
	}
	l.copying = nil
	return rest, true
}

func worthDirect(segments []segment) (large bool) {
	for _, s := range segments {
		if s.hex {
			return false
		}
		large = large || len(s.data) >= minDirect
	}
	return large
}
