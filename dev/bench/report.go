package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

const unmeasured = "–"

// columns are the figures in the table of all sides.
var columns = []*figure{throughput, p50, p99, proxyCPU, backCPU, generatorCPU, hitRatio}

func writeReport(w io.Writer, o options, outcomes []outcome) {
	fmt.Fprintf(w, "%s\n\nEach figure is the median of up to %d interleaved rounds, with the lowest and highest in brackets.\n"+
		"A ratio is taken within each round. One measurement lasts %v, twice that where there is a\n"+
		"target. Unless its name says otherwise, a load is text on 50\n"+
		"connections without a pipeline: nine gets to one set, 10,000 keys of 100 bytes with an expiry.\n",
		describeSetup(o), o.rounds, o.duration)
	writeTable(w, "Throughput over the baseline's",
		[]string{"Load", "Baseline", defaults.title, hashes.title, near.title, stale.title, hitRatio.name + ", " + hitRatio.unit}, configurationRows(outcomes))
	writeTable(w, "Targets", []string{"Load", "Side", "Figure", "Target", "Measured", "Result"}, targetRows(outcomes))

	header := []string{"Load", "Side", "Throughput over the baseline's"}
	for _, f := range columns {
		header = append(header, fmt.Sprintf("%s (%s)", f.name, f.unit))
	}
	writeTable(w, "All sides", header, sideRows(outcomes))
}

func writeTable(w io.Writer, title string, header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(w, "\n### %s\n\n| %s |\n|%s\n", title, strings.Join(header, " | "), strings.Repeat("---|", len(header)))
	for _, row := range rows {
		fmt.Fprintf(w, "| %s |\n", strings.Join(row, " | "))
	}
}

// of returns the series of a configuration that is compared with the baseline.
func (o outcome) of(c *configuration) (series, bool) {
	for i, s := range o.series {
		if s.side.config == c && i != 1 && !math.IsNaN(s.values(throughput)[0]) {
			return s, true
		}
	}
	return series{}, false
}

func configurationRows(outcomes []outcome) (rows [][]string) {
	for _, o := range outcomes {
		if _, ok := o.of(o.series[0].side.config); !ok || o.series[0].side.config == nil {
			continue
		}
		row, hits := []string{o.title, o.series[1].side.name}, ""
		for _, c := range configurations {
			cell := ""
			if s, ok := o.of(c); ok {
				cell = spreadOf(s.over(o.series[1], throughput)).format(2)
				if c == near {
					hits = format(spreadOf(s.values(hitRatio)).median, 0)
				}
			}
			row = append(row, cell)
		}
		rows = append(rows, append(row, hits))
	}
	return rows
}

func targetRows(outcomes []outcome) (rows [][]string) {
	for _, o := range outcomes {
		for _, g := range o.goals {
			subject, baseline, ran := o.compared(g)
			if !ran {
				continue
			}
			what := fmt.Sprintf("%s over %s", g.figure.name, baseline.side.name)
			measured, decimals := spreadOf(subject.over(baseline, g.figure)), 2
			if g.absolute {
				what = g.figure.name + ", " + g.figure.unit
				measured, decimals = spreadOf(subject.values(g.figure)), g.figure.decimals
				if others := medians(o.series[1:], g.figure); others != "" {
					what += " (" + others + ")"
				}
			}
			rows = append(rows, []string{o.title, subject.side.name, what, g.String(), measured.format(decimals), g.verdict(measured.median)})
		}
	}
	return rows
}

// compared returns the two sides that g is about, unless -config has left one out.
func (o outcome) compared(g goal) (subject, baseline series, ran bool) {
	subject, baseline, ran = o.series[0], o.series[1], true
	if g.of != nil {
		subject, ran = o.of(g.of)
	}
	if g.over != nil && ran {
		baseline, ran = o.of(g.over)
	}
	return subject, baseline, ran
}

// medians names the sides that have f, each with its figure.
func medians(all []series, f *figure) string {
	var parts []string
	for _, s := range all {
		if median := spreadOf(s.values(f)).median; !math.IsNaN(median) {
			parts = append(parts, s.side.name+": "+format(median, f.decimals))
		}
	}
	return strings.Join(parts, ", ")
}

func sideRows(outcomes []outcome) (rows [][]string) {
	for _, o := range outcomes {
		if math.IsNaN(o.series[0].values(throughput)[0]) {
			continue
		}
		for i, s := range o.series {
			row := []string{"", s.side.name, spreadOf(s.over(o.series[1], throughput)).format(2)}
			switch i {
			case 0:
				row[0] = o.title
			case 1:
				row[2] = "baseline"
			}
			for _, f := range columns {
				row = append(row, format(spreadOf(s.values(f)).median, f.decimals))
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// ratio is the subject's figure over the baseline's.
func (o outcome) ratio(f *figure) spread { return spreadOf(o.series[0].over(o.series[1], f)) }

// summary is the line that shows progress.
func (o outcome) summary() string {
	if o.probe != nil && len(o.goals) > 0 {
		return medians(o.series, o.goals[0].figure) + " " + o.goals[0].figure.unit
	}
	return fmt.Sprintf("%s over %s: throughput %s, proxy CPU %s",
		o.series[0].side.name, o.series[1].side.name, o.ratio(throughput).format(2), o.ratio(proxyCPU).format(2))
}

func (g goal) String() string {
	if g.atMost {
		return fmt.Sprintf("at most %g", g.bound)
	}
	return fmt.Sprintf("at least %g", g.bound)
}

func (g goal) verdict(measured float64) string {
	switch {
	case math.IsNaN(measured):
		return "not measured"
	case g.atMost && measured <= g.bound, !g.atMost && measured >= g.bound:
		return "met"
	}
	return "**missed**"
}

func (s spread) format(decimals int) string {
	if math.IsNaN(s.median) || s.low == s.high {
		return format(s.median, decimals)
	}
	return fmt.Sprintf("%s (%s–%s)", format(s.median, decimals), format(s.low, decimals), format(s.high, decimals))
}

func format(value float64, decimals int) string {
	switch {
	case math.IsNaN(value), math.IsInf(value, 0):
		return unmeasured
	case decimals == 0:
		return humanize.Comma(int64(math.Round(value)))
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}

// describeSetup lists the hardware, the versions and any departure from the defaults.
func describeSetup(o options) string {
	hardware := fmt.Sprintf("%d cores", runtime.NumCPU())
	if model := lineAfter("model name", readFile("/proc/cpuinfo")); model != "" {
		hardware += fmt.Sprintf(" of %s, %.0f GiB", model, numberAfter("MemTotal:", readFile("/proc/meminfo"))/(1<<20))
	}
	lines := []string{
		fmt.Sprintf("- Hardware: %s, %s/%s %s. The load and all servers share it, over loopback.",
			hardware, runtime.GOOS, runtime.GOARCH, version("uname", "-r")),
		fmt.Sprintf("- Versions: gateway %s, %s, Redis %s, memcached %s, twemproxy %s.",
			cmp.Or(output("git", "-C", harness.Root(), "describe", "--tags", "--always", "--dirty"), "unknown"), runtime.Version(),
			version("redis-server", "--version"), version("memcached", "-V"), version("nutcracker", "-V")),
	}
	if o.redisArgs != "" {
		lines = append(lines, fmt.Sprintf("- Redis ran with `%s`.", o.redisArgs))
	}
	for i, v := range []variant{o.gateway, o.against} {
		if v != (variant{}) {
			command := strings.Join(strings.Fields(v.env+" "+cmp.Or(v.binary, "gateway")+" "+v.args), " ")
			lines = append(lines, fmt.Sprintf("- The %s ran as `%s`.", []string{"gateway", secondGateway.name}[i], command))
		}
	}
	return strings.Join(lines, "\n")
}

var versionNumber = regexp.MustCompile(`\d+\.\d+\.\d+`)

func version(program string, args ...string) string {
	found := versionNumber.FindString(cmp.Or(output(program, args...), output("/usr/sbin/"+program, args...)))
	return cmp.Or(found, "unknown")
}

// output returns nothing for a program that fails or is missing.
func output(program string, args ...string) string {
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		return ""
	}
	return strings.TrimSpace(string(out))
}
