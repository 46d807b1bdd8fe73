package show

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
	"golang.org/x/time/rate"
)

// TerminalSize is the size of the terminal that w writes to, if it is one that
// can move its cursor.
func TerminalSize(w io.Writer) (columns, rows int, ok bool) {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0, 0, false
	}
	columns, rows, err := term.GetSize(int(f.Fd()))
	if columns == 0 || rows == 0 {
		// A pseudo-terminal has no size until someone gives it one.
		columns, rows = 80, 24
	}
	return columns, rows, err == nil
}

const (
	barCells = 20
	// steps is the bar's range. A bar at its end draws no more, so it stops one
	// short: a total may be an estimate.
	steps = 1000
)

// Progress is a progress bar on a terminal, and an occasional line anywhere
// else. It is safe for concurrent use.
type Progress struct {
	w     io.Writer
	bar   *progressbar.ProgressBar
	drawn rate.Sometimes
}

// NewProgress returns a Progress that writes to w.
func NewProgress(w io.Writer) *Progress {
	if _, _, live := TerminalSize(w); !live {
		return &Progress{w: w, drawn: rate.Sometimes{Interval: 5 * time.Second}}
	}
	return &Progress{w: w, drawn: rate.Sometimes{Interval: 100 * time.Millisecond}, bar: progressbar.NewOptions(steps,
		progressbar.OptionSetWriter(w), progressbar.OptionSetWidth(barCells), progressbar.OptionUseANSICodes(true),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionShowDescriptionAtLineEnd())}
}

// Update shows text, after the share of total that is done. Call it as often as
// you like: it skips updates that come too fast to read.
func (p *Progress) Update(done, total uint64, text string) {
	p.drawn.Do(func() {
		if p.bar == nil {
			fmt.Fprintln(p.w, Safe(text))
			return
		}
		columns, _, _ := TerminalSize(p.w)
		p.bar.Describe(runewidth.Truncate(Safe(text), columns-barCells-len("100% ||  "), "") + "\x1b[K")
		if total > 0 {
			_ = p.bar.Set(int(min(float64(done)/float64(total)*steps, steps-1))) // It is within the range.
		}
	})
}

// Done erases the bar, so that other output can follow.
func (p *Progress) Done() {
	if p.bar != nil {
		_ = p.bar.Clear() // The terminal has gone.
	}
}
