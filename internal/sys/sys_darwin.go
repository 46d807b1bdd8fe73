package sys

import "golang.org/x/sys/unix"

const unreadRequest = 0x4004667f // FIONREAD, which package unix lacks here

func sendAll(fd uintptr, chunks [][]byte) int {
	const maxChunks = 1024 // IOV_MAX
	n, _ := unix.Writev(int(fd), chunks[:min(len(chunks), maxChunks)])
	return max(n, 0)
}

// Cork holds back the tail of what is written next until the shutdown, so that
// both travel in one segment. It does nothing on a Unix socket.
func Cork(fd uintptr) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOPUSH, 1)
}

// Unsent returns how many of the bytes written to fd its peer has yet to acknowledge.
func Unsent(fd uintptr) int {
	n, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NWRITE)
	if err != nil {
		return 0
	}
	return n
}
