//go:build !linux

package sys

// poll does nothing here, so a write carries only the requests that Go has already seen.
func poll() {}
