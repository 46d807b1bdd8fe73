package show

import (
	"io"
	"strings"
)

// Table aligns rows of text. It makes every cell Safe, and shows an empty one
// as "-".
type Table struct {
	right []bool
	rows  [][]string
}

// NewTable starts a table with the given headings, or with none. A heading that
// starts with ">" names a column of figures, which is aligned to the right.
func NewTable(headings ...string) *Table {
	t := &Table{}
	if len(headings) == 0 {
		return t
	}
	names := make([]string, len(headings))
	t.right = make([]bool, len(headings))
	for i, h := range headings {
		names[i], t.right[i] = strings.CutPrefix(h, ">")
	}
	t.Row(names...)
	return t
}

// Row adds a row.
func (t *Table) Row(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		if row[i] = Safe(cell); cell == "" {
			row[i] = "-"
		}
	}
	t.rows = append(t.rows, row)
}

// Lines returns the aligned rows, the headings first.
func (t *Table) Lines() []string {
	var widths []int
	for _, row := range t.rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], Width(cell))
		}
	}
	lines := make([]string, len(t.rows))
	for n, row := range t.rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			pad := strings.Repeat(" ", widths[i]-Width(cell))
			if cells[i] = cell + pad; i < len(t.right) && t.right[i] {
				cells[i] = pad + cell
			}
		}
		lines[n] = strings.TrimRight(strings.Join(cells, "  "), " ")
	}
	return lines
}

// Print writes the table to w.
func (t *Table) Print(w io.Writer) {
	for _, line := range t.Lines() {
		_, _ = io.WriteString(w, line+"\n")
	}
}
