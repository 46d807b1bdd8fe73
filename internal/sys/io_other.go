//go:build unix && !(linux && (amd64 || arm64))

package sys

import (
	"errors"
	"syscall"
)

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
