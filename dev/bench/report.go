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
var columns = []*figure{throughput, p50, p99, proxyCPU, backCPU, generatorCPU}

func writeReport(w io.Writer, o options, outcomes []outcome) {
	fmt.Fprintf(w, "%s\n\nEach figure is the median of %d interleaved rounds, with the lowest and highest in brackets.\n"+
		"A ratio is taken within each round. One measurement lasts %v, twice that where there is a\n"+
		"target, and half for a ceiling. Unless its name says otherwise, a load is text on 50\n"+
		"connections without a pipeline: nine gets to one set, 100-byte values with an expiry.\n",
		describeSetup(o), o.rounds, o.duration)
	writeTable(w, "Targets", []string{"Load", "Figure", "Target", "Measured", "Result"}, targetRows(outcomes))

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

func targetRows(outcomes []outcome) (rows [][]string) {
	for _, o := range outcomes {
		subject, baseline := o.series[0], o.series[1]
		for _, g := range o.goals {
			what := fmt.Sprintf("%s over %s", g.figure.name, baseline.side.name)
			measured, decimals := o.ratio(g.figure), 2
			if g.absolute {
				what = g.figure.name + ", " + g.figure.unit
				measured, decimals = spreadOf(subject.values(g.figure)), g.figure.decimals
				if other := spreadOf(baseline.values(g.figure)).median; !math.IsNaN(other) {
					what += fmt.Sprintf(" (%s: %s)", baseline.side.name, format(other, decimals))
				}
			}
			rows = append(rows, []string{o.title, what, g.String(), measured.format(decimals), g.verdict(measured.median)})
		}
	}
	return rows
}

func sideRows(outcomes []outcome) (rows [][]string) {
	for _, o := range outcomes {
		if o.idle > 0 {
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
	if o.idle > 0 {
		return spreadOf(o.series[0].values(idleMemory)).format(idleMemory.decimals) + " " + idleMemory.unit
	}
	return fmt.Sprintf("over %s: throughput %s, proxy CPU %s",
		o.series[1].side.name, o.ratio(throughput).format(2), o.ratio(proxyCPU).format(2))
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
	if math.IsNaN(s.median) {
		return unmeasured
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
			lines = append(lines, fmt.Sprintf("- The %s ran as `%s`.", []*side{gateway, secondGateway}[i].name, command))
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
