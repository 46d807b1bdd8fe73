package show

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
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
	// A terminal redraws one line, and a log gains one, at most this often.
	redrawEvery = 100 * time.Millisecond
	logEvery    = 5 * time.Second
)

// Progress is a progress bar on a terminal, and an occasional line anywhere
// else. It is safe for concurrent use.
type Progress struct {
	w io.Writer

	mu    sync.Mutex
	last  time.Time
	drawn bool
}

// NewProgress returns a Progress that writes to w.
func NewProgress(w io.Writer) *Progress { return &Progress{w: w} }

// Update shows text, after a bar unless total is 0. Call it as often as you
// like: it skips updates that come too fast to read.
func (p *Progress) Update(done, total uint64, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.last) < redrawEvery {
		return
	}
	columns, _, live := TerminalSize(p.w)
	if !live && time.Since(p.last) < logEvery {
		return
	}
	p.last, text = time.Now(), Safe(text)
	if !live {
		fmt.Fprintln(p.w, text)
		return
	}
	if total > 0 {
		part := min(float64(done)/float64(total), 1)
		full := int(part * barCells)
		text = fmt.Sprintf("%s%s %3d%%  %s", strings.Repeat("█", full), strings.Repeat("░", barCells-full), int(part*100), text)
	}
	fmt.Fprintf(p.w, "\r%s\x1b[K", Clip(text, columns-1))
	p.drawn = true
}

// Done erases the bar, so that other output can follow.
func (p *Progress) Done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.drawn {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.drawn = false
	}
}
