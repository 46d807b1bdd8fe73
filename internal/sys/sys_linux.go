package sys

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const unreadRequest = unix.SIOCINQ

// Read receives into p, which is not empty. The call cannot block, so it skips
// the scheduler's bookkeeping, and recvfrom skips the kernel's file layer.
func Read(fd uintptr, p []byte) (int, syscall.Errno) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	return int(n), errno
}

// Send is Write for one chunk, which is not empty.
func Send(fd uintptr, p []byte) int {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), syscall.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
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
