//go:build api

package api

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// goIn runs the go command in a module, so that files from elsewhere import that
// module's packages.
func goIn(t *testing.T, module string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir = module
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %s, in %s: %v\n%s", strings.Join(args, " "), module, err, out)
	}
	return string(out)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// save puts a source file outside every module.
func save(t *testing.T, name, source string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDocumentedNamesAreKept(t *testing.T) {
	names := save(t, "names.go", read(t, "testdata", "names.go"))
	goIn(t, harness.ReleasedSource(t), "run", names)
	goIn(t, harness.Root(), "run", names)
}

func TestReleasedExampleFilesPass(t *testing.T) {
	for _, folder := range []string{"gateway", "client"} {
		examples := save(t, "example_test.go", read(t, harness.ReleasedSource(t), folder, "example_test.go"))
		if out := goIn(t, harness.Root(), "test", "-v", "-vet=off", examples); !strings.Contains(out, "--- PASS: Example") {
			t.Errorf("no example of %s ran:\n%s", folder, out)
		}
	}
}

func TestReleasedManualsCodeRuns(t *testing.T) {
	g := harness.StartGateway(t)
	here := strings.NewReplacer("127.0.0.1:11210", g.Addr, "127.0.0.1:11290", g.Admin)
	for _, page := range []string{"embedding.md", "go-client.md", "admin-api.md", "storage.md"} {
		source := program(t, here.Replace(read(t, harness.ReleasedSource(t), "docs", page)))
		goIn(t, harness.Root(), "run", save(t, "main.go", source))
	}
}

var (
	goBlock     = regexp.MustCompile("(?s)```go\n(.*?)```")
	declaration = regexp.MustCompile(`(?m)^(?:type|func) .*(?:\{\n(?:\t.*\n)*\}|\})$|^import .*`)
	variables   = regexp.MustCompile(`(?m)^(\w+(?:, \w+)*) :=`)
)

// imports are those that the manual's code leaves out.
var imports = []string{
	"fmt", "time", "sync/atomic", "google.golang.org/grpc", "google.golang.org/grpc/credentials/insecure",
	"github.com/redcouch/redcouch/client", "github.com/redcouch/redcouch/gateway",
	"github.com/redcouch/redcouch/store", "github.com/redcouch/redcouch/store/memory",
}

// program joins a page's Go blocks. Each sees the variables of those before it, and
// must leave err nil.
func program(t *testing.T, page string) string {
	blocks := goBlock.FindAllStringSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Fatalf("no Go code in %.40q", page)
	}
	var head, body strings.Builder
	for _, block := range blocks {
		for _, text := range declaration.FindAllString(block[1], -1) {
			fmt.Fprintln(&head, text)
		}
		fmt.Fprintf(&body, "{\n%s\nif err != nil {\nreturn err\n}\n", declaration.ReplaceAllString(block[1], ""))
		for _, names := range variables.FindAllStringSubmatch(block[1], -1) {
			fmt.Fprintf(&body, "_ = []any{%s}\n", names[1])
		}
	}
	source := "package main\nimport \"context\"\n"
	for _, path := range imports {
		if regexp.MustCompile(`[^/\w]` + filepath.Base(path) + `\.[A-Z]`).MatchString(head.String() + body.String()) {
			source += fmt.Sprintf("import %q\n", path)
		}
	}
	return source + head.String() + `
func buildReport(context.Context) ([]byte, error) { return []byte("report"), nil }
func main() {
	if err := run(context.Background()); err != nil {
		panic(err)
	}
}
func run(ctx context.Context) error {
` + body.String() + strings.Repeat("}\n", len(blocks)) + "return nil\n}\n"
}
