package sys

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const unreadRequest = unix.SIOCINQ

// sendAll also skips the scheduler, which would take a call that copies much for
// one that blocks, and wake another thread.
func sendAll(fd uintptr, chunks [][]byte) (sent int) {
	var vectors [32]unix.Iovec
	for len(chunks) > 0 {
		count, size := min(len(chunks), len(vectors)), 0
		for i, chunk := range chunks[:count] {
			vectors[i].Base = unsafe.SliceData(chunk)
			vectors[i].SetLen(len(chunk))
			size += len(chunk)
		}
		message := unix.Msghdr{Iov: &vectors[0]}
		message.SetIovlen(count)
		n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
		if errno != 0 {
			break
		}
		if sent += int(n); int(n) < size {
			break
		}
		chunks = chunks[count:]
	}
	return sent
}

// Cork holds back the tail of what is written next until the shutdown, so that
// both travel in one segment. It does nothing on a Unix socket.
func Cork(fd uintptr) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_CORK, 1)
}

// Unsent returns how many of the bytes written to fd its peer has yet to acknowledge.
func Unsent(fd uintptr) int {
	n, err := unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ)
	if err != nil {
		return 0
	}
	return int(n)
}
