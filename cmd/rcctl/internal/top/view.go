// Package top draws the live view of `rcctl top`.
//
//	intervals ─▶ View.Update ─▶ lines for the terminal's size ─▶ one write
//
// A View belongs to the goroutine that calls Run. Readings and keys reach it
// through channels, so a silent gateway does not freeze the keyboard.
package top

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

const (
	// maxHistory is more intervals than the widest terminal has columns.
	maxHistory = 512
	// A narrow terminal loses columns to keep this much for the sparklines.
	minSparkline = 8
	reportWidth  = 120

	bold, dim, red, yellow, cyan = "1", "2", "31", "33", "36"
)

// View is the recent history of a cluster.
type View struct {
	source  string
	history []*rates.Interval
	err     error // of the latest reading
	scroll  int
}

// NewView returns an empty view of the cluster that is reached at source.
func NewView(source string) *View { return &View{source: source} }

// Update adds an interval, or the error that took its place.
func (v *View) Update(interval *rates.Interval, err error) {
	if v.err = err; err == nil {
		v.history = append(v.history[max(len(v.history)+1-maxHistory, 0):], interval)
	}
}

// line is text, and the SGR code to draw it in.
type line struct{ text, style string }

// Report returns the summary and the tables, as plain text.
func (v *View) Report() []string {
	var texts []string
	for _, l := range slices.Concat(v.summary(reportWidth), v.tables(reportWidth)) {
		texts = append(texts, l.text)
	}
	return texts
}

// frame returns exactly rows lines, of at most columns cells.
func (v *View) frame(columns, rows int) []line {
	head, body := v.summary(columns), v.tables(columns)
	room := max(rows-len(head)-1, 0)
	body = append(v.chart(columns, min(room-len(body), 10)), body...)

	foot := line{"q quit", dim}
	hidden := max(len(body)-room, 0)
	v.scroll = min(max(v.scroll, 0), hidden)
	if hidden > 0 {
		foot.text += fmt.Sprintf("   ↑↓ scroll (%d above, %d below)", v.scroll, hidden-v.scroll)
	}
	if v.err != nil {
		foot = line{"stale: " + v.err.Error(), red}
	}

	lines := make([]line, rows)
	copy(lines, append(head, body[v.scroll:]...))
	lines[rows-1] = foot
	for i := range lines {
		lines[i].text = show.Clip(show.Safe(lines[i].text), columns)
	}
	return lines
}

func (v *View) summary(columns int) []line {
	title := "RedCouch at " + v.source
	if len(v.history) == 0 {
		return []line{{title, bold}, {text: "Measuring..."}}
	}
	now := v.history[len(v.history)-1]
	f := now.Total
	lines := []line{{title + "   " + now.Time.Format(time.TimeOnly), bold}, {}}
	for _, figure := range []string{
		show.Rate(f.Operations) + " ops/s",
		"hit " + f.HitRatio.String(),
		"p50 " + f.P50.String(),
		"p99 " + f.P99.String(),
		show.Count(f.Levels[rates.Connections], "conn"),
		show.Count(f.Levels[rates.Items], "item") + " in " + humanize.IBytes(f.Levels[rates.Bytes]),
	} {
		last := &lines[len(lines)-1]
		if joined := strings.TrimSpace(last.text + "   " + figure); show.Width(joined) <= columns {
			last.text = joined
		} else {
			lines = append(lines, line{text: figure})
		}
	}
	return lines
}

// chart draws the cluster's rate in at most the given number of rows.
func (v *View) chart(columns, rows int) []line {
	const axis = 7
	if rows < 4 || columns <= axis || len(v.history) == 0 {
		return nil
	}
	values := v.series(columns-axis, func(i *rates.Interval) float64 { return i.Total.Operations })
	lines := []line{{}}
	for row, text := range bars(values, rows-1) {
		label := ""
		switch row {
		case 0:
			label = show.Rate(slices.Max(values))
		case rows - 2:
			label = "ops/s"
		}
		lines = append(lines, line{fmt.Sprintf("%5s │%s", label, text), cyan})
	}
	return lines
}

// series picks a figure from each of the last n intervals.
func (v *View) series(n int, pick func(*rates.Interval) float64) []float64 {
	recent := v.history[max(len(v.history)-n, 0):]
	values := make([]float64, len(recent))
	for i, interval := range recent {
		values[i] = pick(interval)
	}
	return values
}

// bars draws values as columns from 0 to the largest, top row first.
func bars(values []float64, rows int) []string {
	eighths := []rune(" ▁▂▃▄▅▆▇█")
	peak := 0.0
	for _, value := range values {
		peak = max(peak, value)
	}
	lines := make([]string, rows)
	for row := range lines {
		cells := make([]rune, len(values))
		for i, value := range values {
			height := 0
			if value > 0 {
				height = int(math.Ceil(value / peak * float64(8*rows)))
			}
			cells[i] = eighths[min(max(height-8*(rows-1-row), 0), 8)]
		}
		lines[row] = string(cells)
	}
	return lines
}
