package protocol

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// The two kinds of server, as a transcript marks the replies of only one.
const (
	ours   = "g"
	theirs = "m"
)

func TestTranscripts(t *testing.T) {
	onBothStores(t, func(t *testing.T, open func() store.Store) {
		addr := startGateway(t, open())
		play(t, ours, addr)
	})
	t.Run("memcached", func(t *testing.T) {
		t.Parallel()
		addr := harness.StartMemcached(t, "-I", "20m", "-m", "128").Addr
		play(t, theirs, addr)
	})
}

func TestLoginTranscripts(t *testing.T) {
	user, err := gateway.User{Name: "app"}.WithPassword("s3cret", 0)
	if err != nil {
		t.Fatal(err)
	}
	users := filepath.Join(harness.Dir(t), "users")
	if err := os.WriteFile(users, []byte("app:s3cret\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	onBothStores(t, func(t *testing.T, open func() store.Store) {
		addr := startGateway(t, open(), func(s *gateway.Snapshot) {
			s.Users, s.Settings.AuthRequired = []gateway.User{user}, true
		})
		for _, c := range readCases(t, "login.txt") {
			t.Run(c.title, func(t *testing.T) { c.play(t, ours, addr) })
		}
	})
	addr := harness.StartMemcached(t, "-Y", users).Addr
	for _, c := range readCases(t, "login.txt") {
		t.Run("memcached/"+c.title, func(t *testing.T) { c.play(t, theirs, addr) })
	}
}

// The page and the transcripts must name the same differences, so that none is
// undocumented and none is claimed without proof.
func TestDifferencesAreDocumented(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "differences.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Text and meta\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var documented, shown []string
	for _, row := range regexp.MustCompile(`(?m)^\| \*\*(.+?)\*\*`).FindAllStringSubmatch(section, -1) {
		documented = append(documented, row[1])
	}
	for _, c := range readCases(t, "differences.txt") {
		shown = append(shown, c.title)
	}
	if !slices.Equal(documented, shown) {
		t.Errorf("documented: %q\nshown:      %q", documented, shown)
	}
	for _, m := range masks {
		if m.difference != "" && !slices.Contains(documented, m.difference) {
			t.Errorf("the differential test hides %q, which is not documented", m.difference)
		}
	}
}

// isCurrent reports whether the server at addr has the version that we follow.
func isCurrent(t *testing.T, addr string) bool {
	return gatewaytest.Dial(t, addr).Exchange("version\r\n") == "VERSION "+wire.Version+"\r\n"
}

func play(t *testing.T, server, addr string) {
	current := isCurrent(t, addr)
	for _, file := range []string{"text.txt", "meta.txt", "newer.txt", "differences.txt"} {
		for _, c := range readCases(t, file) {
			if !current && (file == "newer.txt" || c.needsCurrent) {
				continue
			}
			t.Run(file+"/"+c.title, func(t *testing.T) {
				flush(t, addr)
				c.play(t, server, addr)
			})
		}
	}
}

// transcript is one case. testdata/README.md gives the format.
type transcript struct {
	title        string
	steps        []step
	needsCurrent bool
	kinds        []*regexp.Regexp // of the requests that the case stands for
}

type step struct {
	where, kind, bytes string
}

func readCases(t *testing.T, file string) []transcript {
	data, err := os.ReadFile(filepath.Join("testdata", file))
	if err != nil {
		t.Fatal(err)
	}
	var cases []transcript
	for i, line := range strings.Split(string(data), "\n") {
		where := fmt.Sprintf("%s:%d", file, i+1)
		switch kind, rest, _ := strings.Cut(line, " "); kind {
		case "", "#":
		case "##":
			cases = append(cases, transcript{title: rest})
		case "@":
			cases[len(cases)-1].needsCurrent = true
		case "!":
			c := &cases[len(cases)-1]
			c.kinds = append(c.kinds, regexp.MustCompile("(?m)"+rest))
		case ">", "<", "<" + ours, "<" + theirs:
			c := &cases[len(cases)-1]
			c.steps = append(c.steps, step{where, kind, rest})
		default:
			t.Fatalf("%s: unknown mark %q", where, kind)
		}
	}
	if len(cases) == 0 {
		t.Fatalf("%s has no cases", file)
	}
	return cases
}

func (c transcript) play(t *testing.T, server, addr string) {
	p := player{Conn: gatewaytest.Dial(t, addr), numbers: map[string]string{}}
	last := []step{{"the end", ">", `mn\r\n`}, {"the end", "<", `MN\r\n`}}
	for _, s := range slices.Concat(c.steps, last) {
		var err error
		switch {
		case p.closed:
		case s.kind == ">":
			err = p.send(s.bytes)
		case s.kind == "<" || s.kind == "<"+server:
			err = p.expect(s.bytes)
		}
		if err != nil {
			next, _ := p.In.Peek(p.In.Buffered())
			t.Fatalf("%s: %v; then came %.200q", s.where, err, next)
		}
	}
}

type player struct {
	*gatewaytest.Conn
	numbers map[string]string // by {=name}
	closed  bool
}

// slack is how many seconds of a TTL may pass between two steps.
const slack = 60

var pieces = regexp.MustCompile(`\{[^}]*\}|[^{]+`)

// literal returns the bytes of a piece that is no pattern.
func (p *player) literal(piece string) (string, error) {
	inner, braced := strings.CutPrefix(strings.TrimSuffix(piece, "}"), "{")
	if !braced {
		return strconv.Unquote(`"` + piece + `"`)
	}
	if count, unit, ok := strings.Cut(inner, "*"); ok {
		n, err := strconv.Atoi(count)
		unit, unquoteErr := strconv.Unquote(`"` + unit + `"`)
		return strings.Repeat(unit, n), errors.Join(err, unquoteErr)
	}
	if offset, ok := strings.CutPrefix(inner, "now"); ok {
		n, err := strconv.ParseInt(offset, 10, 64)
		return strconv.FormatInt(time.Now().Unix()+n, 10), err
	}
	if number, ok := p.numbers[inner]; ok {
		return number, nil
	}
	return "", fmt.Errorf("unknown %s", piece)
}

func (p *player) send(line string) error {
	var out strings.Builder
	for _, piece := range pieces.FindAllString(line, -1) {
		s, err := p.literal(piece)
		if err != nil {
			return err
		}
		out.WriteString(s)
	}
	return p.TrySend(out.String())
}

func (p *player) expect(line string) error {
	for _, piece := range pieces.FindAllString(line, -1) {
		if err := p.expectPiece(piece); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) expectPiece(piece string) error {
	switch {
	case piece == "{closed}":
		if b, err := p.In.ReadByte(); err != io.EOF && !errors.Is(err, syscall.ECONNRESET) {
			return fmt.Errorf("got %q (%v), want the connection closed", b, err) //nolint:errorlint // err may be nil
		}
		p.closed = true
		return nil
	case piece == "{stats}":
		for next, _ := p.In.Peek(1); string(next) == "S"; next, _ = p.In.Peek(1) {
			if line, err := p.In.ReadString('\n'); err != nil || !strings.HasPrefix(line, "STAT ") {
				return errors.Join(fmt.Errorf("got %q, want a STAT line", line), err)
			}
		}
		return nil
	case strings.HasPrefix(piece, "{="), strings.HasPrefix(piece, "{~"):
		return p.expectNumber(piece[1], piece[2:len(piece)-1])
	}
	want, err := p.literal(piece)
	if err != nil {
		return err
	}
	// Taking what has come shows a reply that is too short without waiting for more.
	for at, got := 0, make([]byte, min(len(want), 64<<10)); at < len(want); {
		n, err := p.In.Read(got[:min(len(got), len(want)-at)])
		if err != nil || string(got[:n]) != want[at:at+n] {
			return errors.Join(fmt.Errorf("after %q got %.200q, want %.200q", want[max(at-80, 0):at], got[:n], want[at:]), err)
		}
		at += n
	}
	return nil
}

func (p *player) expectNumber(kind byte, arg string) error {
	var digits []byte
	for next, _ := p.In.Peek(1); len(next) == 1 && '0' <= next[0] && next[0] <= '9'; next, _ = p.In.Peek(1) {
		b, _ := p.In.ReadByte()
		digits = append(digits, b)
	}
	got, err := strconv.ParseInt(string(digits), 10, 64)
	if err != nil {
		return err
	}
	if kind == '~' {
		if want, err := strconv.ParseInt(arg, 10, 64); err != nil || got < want-slack || got > want+slack {
			return fmt.Errorf("got %d, want about %s", got, arg)
		}
		return nil
	}
	if arg == "" {
		return nil
	}
	for name, number := range p.numbers {
		if number == string(digits) {
			return fmt.Errorf("%s and %s are both %s", name, arg, number)
		}
	}
	p.numbers[arg] = string(digits)
	return nil
}
