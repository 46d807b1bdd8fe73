package top

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/term"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

const (
	// The alternate screen, without a cursor or line wrapping, and the way back.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"

	ctrlC, ctrlD = '\x03', '\x04'
)

type reading struct {
	interval *rates.Interval
	err      error
}

// Run shows d on a terminal until the person quits, or ctx or the intervals
// end. It leaves the terminal as it found it. The caller ends ctx afterwards.
func (d *Display) Run(ctx context.Context, keyboard *os.File, screen io.Writer, intervals iter.Seq2[*rates.Interval, error]) error {
	fd := int(keyboard.Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return err
	}
	defer func() { _ = term.Restore(fd, state) }()
	fmt.Fprint(screen, enterScreen)
	defer fmt.Fprint(screen, leaveScreen)

	resized := make(chan os.Signal, 1)
	signal.Notify(resized, syscall.SIGWINCH)
	defer signal.Stop(resized)
	keys := pump(ctx, keystrokes(keyboard))
	readings := pump(ctx, func(yield func(reading) bool) {
		intervals(func(i *rates.Interval, err error) bool { return yield(reading{i, err}) })
	})
	for {
		if err := d.draw(screen); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-resized:
		case r, open := <-readings:
			if !open {
				return nil
			}
			d.Update(r.interval, r.err)
		case key, open := <-keys:
			// The arrow keys send sequences that end in A and B.
			switch {
			case !open, key == 'q', key == 'Q', key == ctrlC, key == ctrlD:
				return nil
			case key == 'k', key == 'A':
				d.scroll--
			case key == 'j', key == 'B':
				d.scroll++
			}
		}
	}
}

// draw overwrites the screen in one write, since clearing it first flickers.
func (d *Display) draw(screen io.Writer) error {
	columns, rows, ok := show.TerminalSize(screen)
	if !ok {
		return errors.New("the terminal has gone")
	}
	colour := os.Getenv("NO_COLOR") == ""
	var out []byte
	for i, l := range d.frame(columns, rows) {
		if !colour {
			l.style = ""
		}
		out = fmt.Appendf(out, "\x1b[%dH\x1b[2K\x1b[%sm%s\x1b[m", i+1, l.style, l.text)
	}
	_, err := screen.Write(out)
	return err
}

func keystrokes(keyboard io.Reader) iter.Seq[byte] {
	return func(yield func(byte) bool) {
		for r := bufio.NewReader(keyboard); ; {
			if key, err := r.ReadByte(); err != nil || !yield(key) {
				return
			}
		}
	}
}

// pump feeds a channel from values, and closes it when they or ctx end.
func pump[T any](ctx context.Context, values iter.Seq[T]) <-chan T {
	c := make(chan T)
	go func() {
		defer close(c)
		for value := range values {
			select {
			case c <- value:
			case <-ctx.Done():
				return
			}
		}
	}()
	return c
}
