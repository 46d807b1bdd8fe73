package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
)

// The chart's layout, in pixels.
const (
	chartWidth = 860
	plotLeft   = 320
	plotWidth  = 480
	plotTop    = 88
	rowHeight  = 54
	barHeight  = 14
)

var barColours = map[*configuration]string{defaults: "#afb8c1", compact: "#79b8ff", near: "#0969da"}

// drawChart draws the main workloads that compare the gateway with its peer. Each
// configuration has a bar: the ratio of throughputs, its spread, and any target.
func drawChart(outcomes []outcome) []byte {
	outcomes = slices.DeleteFunc(slices.Clone(outcomes), func(o outcome) bool {
		return !slices.ContainsFunc(againstTwemproxy, func(w workload) bool { return w.name == o.name })
	})
	peer, scale := twemproxy.name, 2.0
	for _, o := range outcomes {
		peer = o.series[1].side.name
		for _, c := range configurations {
			if s, ok := o.of(c); ok {
				scale = max(scale, math.Ceil(spreadOf(s.over(o.series[1], throughput)).high))
			}
		}
	}
	x := func(ratio float64) float64 { return plotLeft + ratio/scale*plotWidth }
	bottom := plotTop + rowHeight*len(outcomes)

	var svg bytes.Buffer
	draw := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	line := func(x1, x2 float64, y1, y2 int, colour string, width float64) {
		draw(`<line x1="%.1f" x2="%.1f" y1="%d" y2="%d" stroke="%s" stroke-width="%g"/>`, x1, x2, y1, y2, colour, width)
	}
	text := func(x float64, y int, attributes, words string) {
		draw(`<text x="%.1f" y="%d" %s>%s</text>`, x, y, attributes, html.EscapeString(words))
	}

	draw(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" font-family="sans-serif" font-size="13" fill="#1f2328">`,
		chartWidth, bottom+36)
	draw(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	text(16, 28, `font-size="16" font-weight="bold"`, "Throughput of the gateway over "+peer)
	text(16, 48, `fill="#59636e"`, "Bars are medians, and whiskers span the rounds. A red mark is a target. Past 1×, the gateway is faster.")
	for tick := 0.0; tick <= scale; tick += math.Ceil(scale/4) / 2 {
		line(x(tick), x(tick), plotTop, bottom, "#d1d9e0", 1)
		text(x(tick), bottom+18, `text-anchor="middle" fill="#59636e"`, fmt.Sprintf("%g×", tick))
	}
	for i, c := range slices.Backward(configurations) {
		left := plotLeft + (len(configurations)-1-i)*110
		draw(`<rect x="%d" y="62" width="12" height="12" fill="%s"/>`, left, barColours[c])
		text(float64(left+18), 73, `fill="#59636e"`, c.title)
	}
	for row, o := range outcomes {
		centre := plotTop + row*rowHeight + rowHeight/2
		text(plotLeft-10, centre+4, `text-anchor="end"`, o.title)
		for i, c := range configurations {
			s, ok := o.of(c)
			if !ok {
				continue
			}
			ratio, middle := spreadOf(s.over(o.series[1], throughput)), centre+(1-i)*(barHeight+1)
			draw(`<rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/>`, plotLeft, middle-barHeight/2, x(ratio.median)-plotLeft, barHeight, barColours[c])
			line(x(ratio.low), x(ratio.high), middle, middle, "#1f2328", 1.5)
			for _, g := range o.goals {
				if g.figure == throughput && s.side == o.series[0].side {
					line(x(g.bound), x(g.bound), middle-barHeight/2-2, middle+barHeight/2+2, "#cf222e", 3)
				}
			}
			text(plotLeft+plotWidth+12, middle+4, `font-size="12"`, format(ratio.median, 2)+"×")
		}
	}
	line(x(1), x(1), plotTop, bottom, "#59636e", 1)
	draw(`</svg>`)
	return svg.Bytes()
}
