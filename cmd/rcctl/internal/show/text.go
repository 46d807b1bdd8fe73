// Package show turns figures and untrusted bytes into text for a terminal or a
// script: tables, JSON, YAML and progress bars. It knows no command.
package show

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// Safe writes each byte of s that is not part of a printable character as \xNN,
// so that s cannot move the cursor or forge a line.
func Safe(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(s[:n])
		} else {
			for _, c := range []byte(s[:n]) {
				fmt.Fprintf(&b, `\x%02x`, c)
			}
		}
		s = s[n:]
	}
	return b.String()
}

// Key is Safe, and also escapes spaces and backslashes, so that a key is one
// word that ParseKey can turn back.
func Key(key []byte) string {
	return Safe(strings.NewReplacer(`\`, `\\`, " ", `\x20`).Replace(string(key)))
}

// ParseKey is the inverse of Key. It takes Go's other escapes too, such as \n.
func ParseKey(s string) (string, error) {
	var key []byte
	for len(s) > 0 {
		if s[0] != '\\' {
			key, s = append(key, s[0]), s[1:]
			continue
		}
		r, multibyte, rest, err := strconv.UnquoteChar(s, 0)
		if err != nil {
			return "", fmt.Errorf(`a backslash must start \\ or \xNN, at %s`, s)
		}
		if s = rest; multibyte {
			key = utf8.AppendRune(key, r)
		} else {
			key = append(key, byte(r))
		}
	}
	return string(key), nil
}

// Count is n with its noun: "1 node", "1,200 nodes".
func Count[N int | uint32 | int64 | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

// Rate is a figure in at most five cells: "0.5", "870", "12.3k".
func Rate(v float64) string {
	for _, unit := range []string{"", "k", "M", "G"} {
		switch {
		case unit == "" && (v == 0 || v >= 9.95 && v < 999.5):
			return fmt.Sprintf("%.0f", v)
		case v < 99.95:
			return fmt.Sprintf("%.1f%s", v, unit)
		case v < 999.5:
			return fmt.Sprintf("%.0f%s", v, unit)
		}
		v /= 1000
	}
	return fmt.Sprintf("%.0fT", v)
}

// Percent is a fraction of 1 as "12.3%".
func Percent(fraction float64) string { return fmt.Sprintf("%.1f%%", 100*fraction) }

// Latency is a short time to about three digits: "85µs", "1.25ms".
func Latency(d time.Duration) string {
	unit := time.Microsecond
	for d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit).String()
}

// Age is a long time in its two largest units: "45s", "3h12m", "9d4h".
func Age(d time.Duration) string {
	s := int64(max(d, 0) / time.Second)
	switch {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%dm", s/3600, s/60%60)
	}
	return fmt.Sprintf("%dd%dh", s/86400, s/3600%24)
}

// YesNo is "yes" or "no".
func YesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
