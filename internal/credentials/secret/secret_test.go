package secret

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/textfile"
)

func TestLineFollowsItsFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	write := func(path, text string) { must.Succeed(t, os.WriteFile(path, []byte(text), 0o600)) }
	if _, err := followLine(path, nil); err == nil {
		t.Fatal("a missing file is accepted")
	}
	write(path, "hush1\n")
	var log strings.Builder
	f, err := followLine(path, hclog.New(&hclog.LoggerOptions{Output: &log}))
	must.Succeed(t, err)
	for _, step := range []struct {
		what, want string
		do         func()
	}{
		{"unchanged", "hush1", func() {}},
		{"rewritten with the same size and time", "hush2", func() {
			info, err := os.Stat(path)
			must.Succeed(t, err)
			write(path, "hush2\n")
			must.Succeed(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
		}},
		{"truncated", "hush2", func() { write(path, "") }},
		{"removed", "hush2", func() { must.Succeed(t, os.Remove(path)) }},
		{"a link, as Kubernetes makes", "hush3", func() {
			write(path+".3", "\ufeffhush3\r\n")
			must.Succeed(t, os.Symlink(path+".3", path))
		}},
	} {
		step.do()
		for range 2 {
			if got := f.Get(); got != step.want {
				t.Fatalf("%s: got %q", step.what, got)
			}
		}
	}
	if strings.Count(log.String(), "[WARN]") != 2 || strings.Contains(log.String(), "hush") {
		t.Errorf("the log should warn once of each fault, and hold no secret:\n%s", &log)
	}
}

func TestPipeIsReadOnce(t *testing.T) {
	r, w, err := os.Pipe()
	must.Succeed(t, err)
	defer r.Close()
	reads := 0
	f, err := Follow(func() (int, error) { reads++; return reads, nil }, nil, fmt.Sprint("/dev/fd/", r.Fd()))
	must.Succeed(t, err)
	_, err = w.WriteString("more")
	must.Succeed(t, err)
	must.Succeed(t, w.Close())
	if f.Get() != 1 || Fixed(7).Get() != 7 {
		t.Errorf("read %d times", reads)
	}
}

func followLine(path string, log hclog.Logger) (*File[string], error) {
	return Follow(func() (string, error) { return textfile.ReadSecretFile(path) }, log, path)
}
