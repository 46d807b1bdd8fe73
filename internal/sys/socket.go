//go:build linux || darwin

package sys

import "golang.org/x/sys/unix"

// Write sends as much of chunks as the socket takes at once. Its caller sends
// the rest by other means, and meets any error again there.
func Write(fd uintptr, chunks [][]byte) int {
	if len(chunks) == 1 {
		return Send(fd, chunks[0])
	}
	return sendAll(fd, chunks)
}

// Unread returns how many bytes have arrived at fd and wait to be read.
func Unread(fd uintptr) int {
	n, err := unix.IoctlGetInt(int(fd), unreadRequest)
	if err != nil {
		return 0
	}
	return int(int32(n))
}
