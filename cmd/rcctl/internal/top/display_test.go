package top

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mattn/go-runewidth"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
)

func filledDisplay(nodes int) *Display {
	d := NewDisplay("here")
	for n := range 2 * maxHistory {
		f := rates.Figures{Operations: float64(n % 9), Rates: map[string]float64{rates.Gets: 1}}
		in := &rates.Interval{Total: f, Shards: []rates.Shard{{Address: "10.0.0.1:6379", Figures: f}}}
		in.Namespaces = []rates.Namespace{{Name: "shop", Figures: f}}
		for i := range nodes {
			in.Nodes = append(in.Nodes, rates.Node{Name: fmt.Sprint("node\x1b", i), State: "serving", Figures: f})
		}
		d.Update(in, nil)
	}
	return d
}

func TestFramesFitEverySize(t *testing.T) {
	for _, d := range []*Display{NewDisplay("here"), filledDisplay(3)} {
		for _, columns := range []int{1, 7, 8, 20, 40, 80, 700} {
			for _, rows := range []int{1, 2, 3, 10, 24, 70} {
				frame := d.frame(columns, rows)
				if len(frame) != rows || len(d.history) > maxHistory {
					t.Fatalf("%d lines for %d rows, from %d intervals", len(frame), rows, len(d.history))
				}
				for _, l := range frame {
					if runewidth.StringWidth(l.text) > columns || strings.Contains(l.text, "\x1b") {
						t.Fatalf("%q in %d columns", l.text, columns)
					}
				}
			}
		}
	}
}

func TestScrollingReachesTheLastRow(t *testing.T) {
	d := filledDisplay(30)
	d.scroll = 1000
	frame := d.frame(80, 12)
	if !strings.HasPrefix(frame[10].text, "10.0.0.1:6379") || !strings.HasSuffix(frame[11].text, " 0 below)") {
		t.Errorf("got %v", frame)
	}
}

func TestNearCacheShowsWhileItIsOn(t *testing.T) {
	d := filledDisplay(1)
	shown := func() string { return strings.Join(strings.Fields(fmt.Sprint(d.tables(100))), " ") }
	if strings.Contains(shown(), "NEAR CACHE") {
		t.Errorf("while it is off: %s", shown())
	}
	d.Update(&rates.Interval{Nodes: []rates.Node{{Name: "a", Figures: rates.Figures{
		Rates:  map[string]float64{rates.NearHits: 90, "near_cache_misses": 10, rates.NearInvalidations: 7},
		Levels: map[string]uint64{rates.NearSize: 64 << 20, rates.NearBytes: 3 << 20, rates.NearItems: 500},
	}}}}, nil)
	if want := "a 90 90.0% 3.0 MiB 64 MiB 500 7.0 0"; !strings.Contains(shown(), want) {
		t.Errorf("no %q in %s", want, shown())
	}
}

func TestAFailedReadingIsSaid(t *testing.T) {
	d := filledDisplay(1)
	d.Update(nil, errors.New("no gateway"))
	if got := d.frame(80, 24)[23].text; got != "stale: no gateway" {
		t.Errorf("the footer is %q", got)
	}
}

func TestBars(t *testing.T) {
	if got, want := bars([]float64{0, 0.01, 8, 12, 16}, 2), []string{"   ▄█", " ▁███"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
