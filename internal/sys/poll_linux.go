package sys

import (
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Go looks for sockets with input only when it has nothing to run. So a goroutine that
// is to run after their readers must wait for a descriptor too, which it has made ready.
var bell struct {
	once sync.Once
	raw  syscall.RawConn
	rung bool
}

// poll returns once Go has looked at all sockets. Calls must not overlap.
func poll() {
	bell.once.Do(func() {
		// Without a descriptor to spare, writes only carry less.
		if fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC); err == nil {
			bell.raw, _ = os.NewFile(uintptr(fd), "bell").SyscallConn()
		}
	})
	if bell.raw != nil {
		_ = bell.raw.Read(ring) // It is never closed.
	}
}

// ring is called before the wait and after it. Each write is a new event, so the counter
// need not be read.
func ring(fd uintptr) (done bool) {
	if bell.rung = !bell.rung; bell.rung {
		one := uint64(1)
		_, _, errno := syscall.RawSyscall(unix.SYS_WRITE, fd, uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
		bell.rung = errno == 0
	}
	return !bell.rung
}
