package settings

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/units"
)

// kind is a type of value with its range.
type kind[T any] struct {
	accepts string
	parse   func(string) (T, bool)
	format  func(T) string // never "", which stands for a value that is not set
	// keepsCase gives parse the text as it was written, and not in lower case.
	keepsCase bool
}

func count(least, most int) kind[int] {
	return kind[int]{
		accepts: fmt.Sprintf("a whole number from %d to %d", least, most),
		parse: func(text string) (int, bool) {
			n, err := strconv.Atoi(text)
			return n, err == nil && least <= n && n <= most
		},
		format: strconv.Itoa,
	}
}

func size[T int | int64](least, most T) kind[T] {
	return kind[T]{
		accepts: fmt.Sprintf("a size from %s to %s", formatSize(least), formatSize(most)),
		parse: func(text string) (T, bool) {
			n, ok := units.ParseSize(text)
			return T(n), ok && uint64(least) <= n && n <= uint64(most)
		},
		format: formatSize[T],
	}
}

// orOff is on, or else 0, which isZero knows in any unit.
func orOff[T ~int64](on kind[T], isZero func(string) (T, bool)) kind[T] {
	return kind[T]{
		accepts: "0 for off, or " + on.accepts,
		parse: func(text string) (T, bool) {
			if _, zero := isZero(text); zero || text == "off" {
				return 0, true
			}
			return on.parse(text)
		},
		format: on.format,
	}
}

func sizeOrOff(least, most int64) kind[int64] {
	return orOff(size(least, most), size[int64](0, 0).parse)
}

// formatSize never rounds, so that an exported size reads back the same.
func formatSize[T int | int64](n T) string {
	if n == 0 {
		return "0"
	}
	for _, unit := range []word[int64]{{"TiB", tib}, {"GiB", gib}, {"MiB", mib}, {"KiB", kib}} {
		if int64(n)%unit.value == 0 {
			return fmt.Sprint(int64(n)/unit.value, unit.text)
		}
	}
	return fmt.Sprint(n, "B")
}

func duration(least, most time.Duration) kind[time.Duration] {
	return kind[time.Duration]{
		accepts: fmt.Sprintf("a duration from %s to %s", formatDuration(least), formatDuration(most)),
		parse: func(text string) (time.Duration, bool) {
			d, err := units.ParseDuration(strings.ReplaceAll(text, " ", ""))
			return d, err == nil && least <= d && d <= most
		},
		format: formatDuration,
	}
}

func durationOrOff(least, most time.Duration) kind[time.Duration] {
	return orOff(duration(least, most), duration(0, 0).parse)
}

// formatDuration writes 1h for Go's 1h0m0s. It writes no days, which older nodes cannot read.
func formatDuration(d time.Duration) string {
	if d == 0 {
		return "0"
	}
	text := d.String()
	if d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

type word[T comparable] struct {
	text  string
	value T
}

// oneOf writes a value as the first of its words.
func oneOf[T comparable](words ...word[T]) kind[T] {
	values, spelling := map[string]T{}, map[T]string{}
	var listed []string
	for _, w := range words {
		values[w.text] = w.value
		if spelling[w.value] == "" {
			spelling[w.value], listed = w.text, append(listed, w.text)
		}
	}
	last := len(listed) - 1
	return kind[T]{
		accepts: strings.Join(listed[:last], ", ") + " or " + listed[last],
		parse:   func(text string) (T, bool) { v, ok := values[text]; return v, ok },
		format:  func(v T) string { return spelling[v] },
	}
}

func boolean() kind[bool] {
	return oneOf([]word[bool]{
		{"true", true}, {"false", false}, {"on", true}, {"off", false}, {"yes", true}, {"no", false}, {"1", true}, {"0", false},
	}...)
}

func levels(all ...hclog.Level) kind[hclog.Level] {
	words := make([]word[hclog.Level], len(all))
	for i, level := range all {
		words[i] = word[hclog.Level]{level.String(), level}
	}
	return oneOf(words...)
}

// named is a choice among the constants of T, which count up from 0.
func named[T ~uint8](names ...string) kind[T] {
	words := make([]word[T], len(names))
	for i, name := range names {
		words[i] = word[T]{name, T(i)}
	}
	return oneOf(words...)
}

var clusterName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.:@-]{0,99}$`)

func clusterNames() kind[[]string] {
	const most = 16
	return kind[[]string]{
		accepts: fmt.Sprintf("none, or up to %d names of clusters with commas between", most),
		parse: func(text string) ([]string, bool) {
			if strings.EqualFold(text, "none") {
				return nil, true
			}
			names := slices.Compact(slices.Sorted(slices.Values(strings.Fields(strings.ReplaceAll(text, ",", " ")))))
			return names, len(names) > 0 && len(names) <= most && !slices.ContainsFunc(names, func(name string) bool { return !clusterName.MatchString(name) })
		},
		format:    func(names []string) string { return cmp.Or(strings.Join(names, ","), "none") },
		keepsCase: true,
	}
}
