package units

import (
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "-1s": -time.Second,
		"7d": 168 * time.Hour, "1d12h": 36 * time.Hour, "0.5d": 12 * time.Hour, "106751d": 106751 * 24 * time.Hour,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%s: got %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "7", "d", ".d", "1d-1h", "1d12", "7days", "106752d", "106751d24h"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q is read as %v", text, got)
		}
	}
}

func TestParseItemSize(t *testing.T) {
	for text, want := range map[string]uint64{"2048": 2048, "512k": 512 << 10, "1m": 1 << 20, "32M": 32 << 20, "1.5MiB": 3 << 19} {
		for _, text := range []string{text, " " + text} {
			if got, ok := ParseItemSize(text); got != want || !ok {
				t.Errorf("%q: got %d, want %d", text, got, want)
			}
		}
	}
	for _, text := range []string{"", "m", "-1m", "1,5m", "1km", "99999999999999m"} {
		if got, ok := ParseItemSize(text); ok {
			t.Errorf("%q is read as %d", text, got)
		}
	}
}
