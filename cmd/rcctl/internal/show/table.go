package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/jedib0t/go-pretty/v6/table"
	"github.com/jedib0t/go-pretty/v6/text"
)

// Table aligns rows of text. It makes every cell Safe, and shows an empty one
// as "-".
type Table struct{ layout table.Table }

// NewTable starts a table with the given headings, or with none. A heading that
// starts with ">" names a column of figures, which is aligned to the right.
func NewTable(headings ...string) *Table {
	t := &Table{}
	t.layout.SetStyle(table.Style{Box: table.BoxStyle{PaddingRight: "  "}})
	t.layout.SuppressTrailingSpaces()
	var names []string
	var figures []table.ColumnConfig
	for i, heading := range headings {
		name, right := strings.CutPrefix(heading, ">")
		if names = append(names, name); right {
			figures = append(figures, table.ColumnConfig{Number: i + 1, Align: text.AlignRight})
		}
	}
	t.layout.SetColumnConfigs(figures)
	if names != nil {
		t.Row(names...)
	}
	return t
}

// Row adds a row.
func (t *Table) Row(cells ...string) {
	row := make(table.Row, len(cells))
	for i, cell := range cells {
		row[i] = cmp.Or(Safe(cell), "-")
	}
	t.layout.AppendRow(row)
}

// Lines returns the aligned rows, the headings first.
func (t *Table) Lines() []string {
	return strings.FieldsFunc(t.layout.Render(), func(r rune) bool { return r == '\n' })
}

// Print writes the table to w.
func (t *Table) Print(w io.Writer) {
	for _, line := range t.Lines() {
		fmt.Fprintln(w, line)
	}
}

// Or is Print, or prints a line instead if there are only the headings.
func (t *Table) Or(line string) func(io.Writer) {
	if t.layout.Length() > 1 {
		return t.Print
	}
	return func(w io.Writer) { fmt.Fprintln(w, line) }
}
