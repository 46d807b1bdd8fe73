//go:build !linux

package harness

import "time"

// newAlarm returns a way to sleep.
func newAlarm() (sleep func(time.Duration), release func()) { return time.Sleep, func() {} }
