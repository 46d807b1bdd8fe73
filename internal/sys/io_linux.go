//go:build amd64 || arm64

package sys

import (
	"syscall"
	"unsafe"
)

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
