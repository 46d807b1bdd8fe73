package harness

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// newAlarm returns a sleep that ends on time. An idle Go process rounds its own
// up to a whole millisecond, which would double a relay's delay.
func newAlarm() (sleep func(time.Duration), release func()) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return time.Sleep, func() {}
	}
	timer, expirations := os.NewFile(uintptr(fd), "timer"), make([]byte, 8)
	return func(d time.Duration) {
		if d > 0 && unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil) == nil {
			_, _ = timer.Read(expirations) // It fails only once released.
		}
	}, func() { _ = timer.Close() }
}
