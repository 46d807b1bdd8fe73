package top

import (
	"io"
	"iter"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/jedib0t/go-pretty/v6/text"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

type reading struct {
	interval *rates.Interval
	err      error
}

// Run shows d on a terminal until the person quits, or the intervals end. The
// caller ends them afterwards.
func (d *Display) Run(keyboard io.Reader, out io.Writer, intervals iter.Seq2[*rates.Interval, error]) error {
	program := tea.NewProgram(screen{d, out}, tea.WithInput(keyboard), tea.WithOutput(out), tea.WithoutSignalHandler())
	go func() {
		defer program.Quit()
		for interval, err := range intervals {
			program.Send(reading{interval, err})
		}
	}()
	_, err := program.Run()
	return err
}

// screen is a Display on a terminal.
type screen struct {
	display *Display
	out     io.Writer
}

func (screen) Init() tea.Cmd { return nil }

func (s screen) Update(message tea.Msg) (tea.Model, tea.Cmd) {
	switch m := message.(type) {
	case reading:
		s.display.Update(m.interval, m.err)
	case tea.KeyPressMsg:
		switch m.String() {
		case "q", "Q", "ctrl+c", "ctrl+d":
			return s, tea.Quit
		case "k", "up":
			s.display.scroll--
		case "j", "down":
			s.display.scroll++
		}
	}
	return s, nil
}

func (s screen) View() tea.View {
	columns, rows, _ := show.TerminalSize(s.out)
	var lines []string
	for _, l := range s.display.frame(columns, rows) {
		lines = append(lines, l.style.Sprint(l.text))
	}
	return tea.View{Content: strings.Join(lines, "\n"), AltScreen: true}
}

const bold, dim, red, yellow, cyan = text.Bold, text.Faint, text.FgRed, text.FgYellow, text.FgCyan
