package sys

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

const unreadRequest = 0x4004667f // FIONREAD, which package unix lacks here

// Read receives into p, which is not empty.
func Read(fd uintptr, p []byte) (int, syscall.Errno) {
	n, err := syscall.Read(int(fd), p)
	errno, _ := errors.AsType[syscall.Errno](err)
	return n, errno
}

// Send is Write for one chunk, which is not empty.
func Send(fd uintptr, p []byte) int {
	n, _ := syscall.Write(int(fd), p)
	return max(n, 0)
}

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
