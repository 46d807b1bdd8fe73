// Package manual checks that what the Markdown files point to exists: files,
// headings and tests.
package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var (
	code     = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	fenced   = regexp.MustCompile("(?s)```.*?```")
	link     = regexp.MustCompile(`\]\(([^)\s]+)`)
	heading  = regexp.MustCompile(`(?m)^#+ +(.+)$`)
	dropped  = regexp.MustCompile(`[^\pL\pN _-]`)
	cited    = regexp.MustCompile(`\b(?:Test|Benchmark|Fuzz|Example)[A-Z]\w*`)
	declared = regexp.MustCompile(`(?m)^func (\w+)\(`)
)

func TestReferences(t *testing.T) {
	for _, fault := range check(t, os.DirFS(harness.Root())) {
		t.Error(fault)
	}
}

func TestBrokenReferencesAreFound(t *testing.T) {
	got := check(t, fstest.MapFS{
		"a_test.go": {Data: []byte("func TestHere(t *testing.T) {}")},
		"README.md": {Data: []byte("[a](docs/a.md#step-1-rcctl) [b](docs/a.md#twice-1) [c](docs/a.md#comment)\n" +
			"[d](docs/b.md) [e](https://example.com/x) `[f](code)` `TestHere` `TestGone`")},
		"docs/a.md": {Data: []byte("# Step 1: `rcctl`\n## Twice\n## Twice\n```sh\n# comment\n```\n" +
			"[up](../README.md) [here](#twice) [not here](#thrice)")},
	})
	want := []string{
		"README.md: no such file: docs/b.md",
		"README.md: no such heading: docs/a.md#comment",
		"README.md: no such test: TestGone",
		"docs/a.md: no such heading: #thrice",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// check returns a line for each broken reference in the tree's Markdown files.
func check(t *testing.T, tree fs.FS) []string {
	t.Helper()
	pages, tests := read(t, tree)
	var faults []string
	for name, page := range pages {
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(page, ""), -1) {
			target := match[1]
			if strings.Contains(target, ":") {
				continue
			}
			file, anchor, _ := strings.Cut(target, "#")
			if file == "" {
				file = path.Base(name)
			}
			file = path.Join(path.Dir(name), file)
			if _, err := fs.Stat(tree, file); err != nil {
				faults = append(faults, name+": no such file: "+target)
			} else if anchor != "" && !slices.Contains(anchors(pages[file]), anchor) {
				faults = append(faults, name+": no such heading: "+target)
			}
		}
		for _, test := range cited.FindAllString(page, -1) {
			if !tests[test] {
				faults = append(faults, name+": no such test: "+test)
			}
		}
	}
	slices.Sort(faults)
	return faults
}

// read returns the Markdown files by path, and the functions in test files.
func read(t *testing.T, tree fs.FS) (pages map[string]string, tests map[string]bool) {
	t.Helper()
	pages, tests = map[string]string{}, map[string]bool{}
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		// Builds and other tests write to these while this one runs.
		if entry.IsDir() && slices.Contains([]string{".git", ".released", ".tools", "bin", "dist", "node_modules"}, entry.Name()) {
			return fs.SkipDir
		}
		isPage := strings.HasSuffix(name, ".md")
		if !isPage && !strings.HasSuffix(name, "_test.go") {
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		if isPage {
			pages[name] = string(text)
			return err
		}
		for _, match := range declared.FindAllSubmatch(text, -1) {
			tests[string(match[1])] = true
		}
		return err
	})
	if err != nil || pages["README.md"] == "" {
		t.Fatalf("reading README.md and the other pages: %v", err)
	}
	return pages, tests
}

// anchors names a page's headings as GitHub does.
func anchors(page string) []string {
	var names []string
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		name := strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		earlier := seen[name]
		seen[name]++
		if earlier > 0 {
			name += "-" + strconv.Itoa(earlier)
		}
		names = append(names, name)
	}
	return names
}
