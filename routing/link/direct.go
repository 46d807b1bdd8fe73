package link

// A large argument goes to the kernel straight from its caller's memory. That
// saves a copy, and a second write for what the link's buffer cannot hold. The
// link's lock is held meanwhile, so that the caller cannot leave with the memory.
const (
	minDirect = 32 << 10
	// maxDirect bounds the time for which the lock is held.
	maxDirect = 256 << 10
)

// sendDirect writes the buffer and then the rest of the last flight, if that has a
// large argument. It reports whether the kernel took all that it was given. If not,
// the rest goes through the buffer, to a write that may wait.
func (l *Link) sendDirect() (tookAll bool) {
	p := l.copying
	if p.longCopied == len(p.Long) || l.socket.raw == nil {
		return false
	}
	chunks, given, large := l.socket.chunks, len(l.out), false
	if given > 0 {
		chunks = append(chunks, l.out)
	}
	for at, long := p.copied, p.longCopied; given < maxDirect; {
		piece, arg := p.uncopied(at, long)
		if len(piece) == 0 || arg != nil && arg.Hex {
			break
		}
		if arg == nil {
			at += len(piece)
		} else {
			long, large = long+1, large || len(piece) >= minDirect
		}
		piece = piece[:min(len(piece), maxDirect-given)]
		chunks, given = append(chunks, piece), given+len(piece)
	}
	if !large {
		l.socket.chunks = emptied(chunks)
		return false
	}
	written := l.socket.tryWrite(chunks)
	n := min(written, len(l.out))
	l.out, l.atBarrier = l.out[:copy(l.out, l.out[n:])], false
	for left := written - n; left > 0; left -= n {
		piece, arg := p.uncopied(p.copied, p.longCopied)
		n = min(left, len(piece))
		p.skip(n, arg)
	}
	if piece, _ := p.uncopied(p.copied, p.longCopied); len(piece) == 0 {
		l.copying = nil
	}
	return written == given
}
