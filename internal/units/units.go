// Package units reads durations and sizes as operators write them.
package units

import (
	"errors"
	"strings"
	"time"

	docker "github.com/docker/go-units"
	"github.com/dustin/go-humanize"
	"github.com/xhit/go-str2duration/v2"
)

// ParseDuration is time.ParseDuration with days and weeks, as in 7d or 1d12h.
func ParseDuration(text string) (time.Duration, error) {
	d, err := str2duration.ParseDuration(text)
	if err != nil {
		return 0, errors.New("write a duration such as 500ms, 90s, 12h or 7d")
	}
	return d, nil
}

// ParseSize reads a size such as 100, 1.5kB or 256MiB.
func ParseSize(text string) (bytes uint64, ok bool) {
	// The library drops commas, and would read 1,5MiB as 15MiB.
	n, err := humanize.ParseBytes(text)
	return n, err == nil && !strings.Contains(text, ",")
}

// ParseItemSize reads a size as memcached's -I does, where k is KiB and m is MiB.
func ParseItemSize(text string) (bytes uint64, ok bool) {
	n, err := docker.RAMInBytes(strings.TrimSpace(text))
	return uint64(n), err == nil && n >= 0
}
