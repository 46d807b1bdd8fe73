// Package top draws the live display of `rcctl top`.
//
//	intervals ─▶ Display.Update ─▶ lines for the terminal's size ─▶ Bubble Tea
//
// A Display belongs to the goroutine that calls Run. Readings and keys reach it
// as messages, so a silent gateway does not freeze the keyboard.
package top

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/jedib0t/go-pretty/v6/text"
	"github.com/mattn/go-runewidth"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

const (
	// maxHistory is more intervals than the widest terminal has columns.
	maxHistory = 512
	// A narrow terminal loses columns to keep this much for the sparklines.
	minSparkline = 8
	reportWidth  = 120
)

// Display is the recent history of a cluster.
type Display struct {
	source  string
	history []*rates.Interval
	err     error // of the latest reading
	scroll  int
}

// NewDisplay returns an empty display of the cluster that is reached at source.
func NewDisplay(source string) *Display { return &Display{source: source} }

// Update adds an interval, or the error that took its place.
func (d *Display) Update(interval *rates.Interval, err error) {
	if d.err = err; err == nil {
		d.history = append(d.history[max(len(d.history)+1-maxHistory, 0):], interval)
	}
}

type line struct {
	text  string
	style text.Color
}

// Report returns the summary and the tables, as plain text.
func (d *Display) Report() []string {
	var texts []string
	for _, l := range slices.Concat(d.summary(reportWidth), d.tables(reportWidth)) {
		texts = append(texts, l.text)
	}
	return texts
}

// frame returns exactly rows lines, of at most columns cells.
func (d *Display) frame(columns, rows int) []line {
	head, body := d.summary(columns), d.tables(columns)
	room := max(rows-len(head)-1, 0)
	body = append(d.chart(columns, min(room-len(body), 10)), body...)

	foot := line{"q quit", dim}
	hidden := max(len(body)-room, 0)
	d.scroll = min(max(d.scroll, 0), hidden)
	if hidden > 0 {
		foot.text += fmt.Sprintf("   ↑↓ scroll (%d above, %d below)", d.scroll, hidden-d.scroll)
	}
	if d.err != nil {
		foot = line{"stale: " + d.err.Error(), red}
	}

	lines := make([]line, rows)
	copy(lines, append(head, body[d.scroll:]...))
	lines[rows-1] = foot
	for i := range lines {
		lines[i].text = runewidth.Truncate(show.Safe(lines[i].text), columns, "")
	}
	return lines
}

func (d *Display) summary(columns int) []line {
	title := "RedCouch at " + d.source
	if len(d.history) == 0 {
		return []line{{title, bold}, {text: "Measuring..."}}
	}
	now := d.history[len(d.history)-1]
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
		if joined := strings.TrimSpace(last.text + "   " + figure); runewidth.StringWidth(joined) <= columns {
			last.text = joined
		} else {
			lines = append(lines, line{text: figure})
		}
	}
	return lines
}

// chart draws the cluster's rate in at most the given number of rows.
func (d *Display) chart(columns, rows int) []line {
	const axis = 7
	if rows < 4 || columns <= axis || len(d.history) == 0 {
		return nil
	}
	var values []float64
	for _, i := range d.recent(columns - axis) {
		values = append(values, i.Total.Operations)
	}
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

// recent is the last n intervals.
func (d *Display) recent(n int) []*rates.Interval { return d.history[max(len(d.history)-n, 0):] }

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
