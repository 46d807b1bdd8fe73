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
	plotLeft   = 250
	plotWidth  = 490
	plotTop    = 68
	rowHeight  = 26
	barHeight  = 16
)

// drawChart draws a bar for each workload that compares the gateway with its
// peer: the ratio of throughputs, its spread, and its target.
func drawChart(outcomes []outcome) []byte {
	outcomes = slices.DeleteFunc(slices.Clone(outcomes), func(o outcome) bool {
		return o.series[0].side != gateway || math.IsNaN(o.ratio(throughput).median)
	})
	peer, scale := twemproxy.name, 2.0
	for _, o := range outcomes {
		peer, scale = o.series[1].side.name, max(scale, math.Ceil(o.ratio(throughput).high))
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
	for i, o := range outcomes {
		ratio, middle := o.ratio(throughput), plotTop+i*rowHeight+rowHeight/2
		text(plotLeft-10, middle+4, `text-anchor="end"`, o.title)
		draw(`<rect x="%d" y="%d" width="%.1f" height="%d" fill="#79b8ff"/>`, plotLeft, middle-barHeight/2, x(ratio.median)-plotLeft, barHeight)
		line(x(ratio.low), x(ratio.high), middle, middle, "#1f2328", 1.5)
		for _, g := range o.goals {
			if g.figure == throughput {
				line(x(g.bound), x(g.bound), middle-rowHeight/2+2, middle+rowHeight/2-2, "#cf222e", 3)
			}
		}
		text(plotLeft+plotWidth+20, middle+4, `font-weight="bold"`, format(ratio.median, 2)+"×")
	}
	line(x(1), x(1), plotTop, bottom, "#59636e", 1)
	draw(`</svg>`)
	return svg.Bytes()
}
