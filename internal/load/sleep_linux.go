package load

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// newSleeper returns a sleep that the end of ctx cuts short. Go's own timers
// wake up to a millisecond late here, which would count as the server's latency.
func newSleeper(ctx context.Context) (func(time.Duration), error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	timer := os.NewFile(uintptr(fd), "timer")
	context.AfterFunc(ctx, func() { _ = timer.Close() })
	raw, err := timer.SyscallConn()
	if err != nil {
		return nil, err
	}
	var setting unix.ItimerSpec
	var expirations [8]byte
	set := func(fd uintptr) { _ = unix.TimerfdSettime(int(fd), 0, &setting, nil) }
	return func(d time.Duration) {
		// These fail only once the timer is closed, and the sleep is then over.
		setting.Value = unix.NsecToTimespec(int64(d))
		_ = raw.Control(set)
		_, _ = timer.Read(expirations[:])
	}, nil
}
