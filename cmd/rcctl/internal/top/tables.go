package top

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/jedib0t/go-pretty/v6/text"
	"github.com/mattn/go-runewidth"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/store"
)

// row is a node, a namespace or a shard.
type row struct {
	name, detail string
	style        text.Color
	rates.Figures
}

// column is one figure of a row. Those with the highest rank are the first to
// go on a narrow terminal, and those of rank 0 stay.
type column struct {
	heading string
	rank    int
	cell    func(row) string
}

// section is one table.
type section struct {
	columns []column
	rows    func(*rates.Interval) []row
}

func rateColumn(heading string, rank int, counter string) column {
	return column{heading, rank, func(r row) string { return show.Rate(r.Rates[counter]) }}
}

func sections() []section {
	name := func(r row) string { return r.name }
	detail := func(r row) string { return r.detail }
	conns := column{">CONNS", 4, func(r row) string { return fmt.Sprint(r.Levels[rates.Connections]) }}
	ops := column{">OPS/S", 0, func(r row) string { return show.Rate(r.Operations) }}
	// Padded headings keep the columns still while the figures change.
	hit := column{">   HIT", 2, func(r row) string { return r.HitRatio.String() }}
	p50 := column{">   P50", 5, func(r row) string { return r.P50.String() }}
	p99 := column{">   P99", 1, func(r row) string { return r.P99.String() }}
	return []section{{
		columns: []column{
			{"NODE", 0, name},
			{"STATE", 0, detail},
			conns,
			ops,
			rateColumn(">GET/S", 6, rates.Gets),
			rateColumn(">SET/S", 6, rates.Sets),
			{">ERR/S", 3, func(r row) string { return show.Rate(r.Errors()) }},
			hit,
			p50, p99,
		},
		rows: nodeRows,
	}, {
		columns: []column{
			{"NEAR CACHE", 0, name},
			{">HITS/S", 0, ops.cell},
			{">   HIT", 1, func(r row) string { return r.NearHitRatio().String() }},
			{">    USED", 2, func(r row) string { return humanize.IBytes(r.Levels[rates.NearBytes]) }},
			{">SIZE", 4, func(r row) string { return humanize.IBytes(r.Levels[rates.NearSize]) }},
			{">ITEMS", 5, func(r row) string { return fmt.Sprint(r.Levels[rates.NearItems]) }},
			rateColumn(">INVAL/S", 3, rates.NearInvalidations),
			rateColumn(">EVICT/S", 4, rates.NearEvictions),
		},
		rows: nearCacheRows,
	}, {
		columns: []column{
			{"NAMESPACE", 0, name},
			conns, ops,
			rateColumn(">ERR/S", 1, rates.Errors),
			hit,
			{">  READ/S", 5, func(r row) string { return humanize.IBytes(uint64(r.Rates[rates.Read])) }},
			{">WRITTEN/S", 5, func(r row) string { return humanize.IBytes(uint64(r.Rates[rates.Written])) }},
			{">BUFFERED", 3, func(r row) string { return humanize.IBytes(r.Levels[rates.Buffered]) }},
		},
		rows: namespaceRows,
	}, {
		columns: []column{
			{"SHARD", 0, name},
			{">SLOTS", 4, detail},
			ops,
			rateColumn(">ERR/S", 2, rates.Errors),
			rateColumn(">REDIR/S", 3, rates.ShardRedirects),
			p50, p99,
		},
		rows: shardRows,
	}}
}

func nodeRows(i *rates.Interval) []row {
	rows := make([]row, len(i.Nodes))
	for n, node := range i.Nodes {
		rows[n] = row{name: node.Name, detail: node.State, Figures: node.Figures}
		if node.Error != "" || node.Errors() > 0 {
			rows[n].style = red
		} else if node.State != "serving" {
			rows[n].style = yellow
		}
	}
	return rows
}

// nearCacheRows puts a node's hits in place of its operations, so that the trend shows the hits.
func nearCacheRows(i *rates.Interval) (rows []row) {
	for _, node := range i.Nodes {
		if node.Levels[rates.NearSize] > 0 {
			node.Operations = node.Rates[rates.NearHits]
			rows = append(rows, row{name: node.Name, Figures: node.Figures})
		}
	}
	return rows
}

func namespaceRows(i *rates.Interval) []row {
	if !rates.HasTenants(i.Namespaces) {
		return nil
	}
	rows := make([]row, len(i.Namespaces))
	for n, namespace := range i.Namespaces {
		rows[n] = row{name: namespace.Name, Figures: namespace.Figures}
		if namespace.Rates[rates.Errors] > 0 {
			rows[n].style = red
		}
	}
	return rows
}

func shardRows(i *rates.Interval) []row {
	rows := make([]row, len(i.Shards))
	for n, shard := range i.Shards {
		rows[n] = row{name: shard.Address, detail: fmt.Sprint(shard.Slots), Figures: shard.Figures}
		if shard.Backend != "" && shard.Backend != store.DefaultNamespace {
			rows[n].name = shard.Backend + " " + shard.Address
		}
		if shard.Rates[rates.Errors] > 0 {
			rows[n].style = red
		}
	}
	return rows
}

func (d *Display) tables(width int) []line {
	if len(d.history) == 0 {
		return nil
	}
	var lines []line
	for _, s := range sections() {
		rows := s.rows(d.history[len(d.history)-1])
		if len(rows) == 0 {
			continue
		}
		texts := s.fit(rows, width-minSparkline-2)
		room := width - runewidth.StringWidth(texts[0]) - 2
		lines = append(lines, line{}, line{texts[0] + "  TREND", bold})
		trends := s.trends(d.recent(max(room, 0)))
		for n, r := range rows {
			lines = append(lines, line{strings.TrimRight(texts[n+1]+"  "+bars(trends[r.name], 1)[0], " "), r.style})
		}
	}
	return append(lines, largest(d.history[len(d.history)-1].Largest)...)
}

func largest(items []rates.Item) []line {
	if len(items) == 0 {
		return nil
	}
	t := show.NewTable(">LARGEST", "NAMESPACE", "KEY")
	for _, item := range items {
		t.Row(humanize.IBytes(uint64(item.Size)), item.Namespace, item.Key)
	}
	lines := []line{{}}
	for _, text := range t.Lines() {
		lines = append(lines, line{text: text})
	}
	lines[1].style = bold
	return lines
}

// trends gives the operations of each row in each of the intervals.
func (s section) trends(intervals []*rates.Interval) map[string][]float64 {
	trends := map[string][]float64{}
	for i, interval := range intervals {
		for _, r := range s.rows(interval) {
			if trends[r.name] == nil {
				trends[r.name] = make([]float64, len(intervals))
			}
			trends[r.name][i] = r.Operations
		}
	}
	return trends
}

// fit lays out rows with as many columns as width has room for.
func (s section) fit(rows []row, width int) []string {
	for columns := s.columns; ; {
		var headings []string
		for _, c := range columns {
			headings = append(headings, c.heading)
		}
		t := show.NewTable(headings...)
		for _, r := range rows {
			cells := make([]string, len(columns))
			for i, c := range columns {
				// A row without a reading has a name and a state, and no figures.
				if c.heading[0] != '>' || len(r.Rates) > 0 {
					cells[i] = c.cell(r)
				}
			}
			t.Row(cells...)
		}
		texts := t.Lines()
		least := slices.MaxFunc(columns, func(a, b column) int { return a.rank - b.rank }).rank
		if runewidth.StringWidth(texts[0]) <= width || least == 0 {
			return texts
		}
		columns = slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return c.rank == least })
	}
}
