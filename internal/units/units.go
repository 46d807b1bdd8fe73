// Package units reads durations and sizes as operators write them.
package units

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var leadingDays = regexp.MustCompile(`^([0-9.]+)d(\d.*)?$`)

// ParseDuration is time.ParseDuration with days of 24 hours, as in 7d or 1d12h.
func ParseDuration(text string) (time.Duration, error) {
	days, rest := "0", text
	if match := leadingDays.FindStringSubmatch(text); match != nil {
		if days, rest = match[1], match[2]; rest == "" {
			rest = "0"
		}
	}
	hours, badDays := time.ParseDuration(days + "h")
	d, badRest := time.ParseDuration(rest)
	if badDays != nil || badRest != nil || hours > (math.MaxInt64-max(d, 0))/24 {
		return 0, errors.New("write a duration such as 500ms, 90s, 12h or 7d")
	}
	return 24*hours + d, nil
}

// ParseItemSize reads a size as memcached's -I does: in bytes, or with k for KiB
// or m for MiB.
func ParseItemSize(text string) (bytes uint64, ok bool) {
	digits, shift := strings.ToLower(strings.TrimSpace(text)), 0
	if number, found := strings.CutSuffix(digits, "k"); found {
		digits, shift = number, 10
	} else if number, found := strings.CutSuffix(digits, "m"); found {
		digits, shift = number, 20
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	return n << shift, err == nil
}
