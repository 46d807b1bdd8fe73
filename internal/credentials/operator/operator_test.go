package operator

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestTokens(t *testing.T) {
	const long = "0123456789abcdef"
	const several = "# who\n\nwatch READ-ONLY w\nnodes admin old\n\ufeffann\tadmin  a \nnodes admin new\nbare\n"
	for _, c := range []struct {
		file, shown, name string
		role              Role
		own               []string
	}{
		{several, "w", "watch", ReadOnly, []string{"old", "new"}},
		{several, "a", "ann", Admin, []string{"old", "new"}},
		{several, "bare", "", Admin, []string{"old", "new"}},
		{several, "ann admin a", "", 0, []string{"old", "new"}},
		{several, "", "", 0, []string{"old", "new"}},
		{"1\n2\n3\n4\n5", "5", "", Admin, []string{"1", "2", "3", "4"}},
		{"# one\nann admin a\n", "a", "ann", Admin, []string{"a"}},

		// A file of one line may be one token.
		{" plain \n\n", "plain", "", Admin, []string{"plain"}},
		{"#hash", "#hash", "", Admin, []string{"#hash"}},
		{"two  words", "two  words", "", Admin, []string{"two  words"}},
		{"my admin token", "my admin token", "", Admin, []string{"my admin token"}},
		{"my admin token", "token", "", 0, []string{"my admin token"}},
		{"ann admin " + long, long, "ann", Admin, []string{long}},
		{"watch read-only " + long, long, "watch", ReadOnly, []string{long}},
		{"watch read-only " + long, "watch read-only " + long, "", 0, []string{long}},
	} {
		tokens, err := parseTokens(c.file)
		got, found := tokens.Find(c.shown)
		if err != nil || found != (c.role != 0) || got.Name != c.name || got.Role != c.role || !slices.Equal(tokens.Own(), c.own) {
			t.Errorf("%q in %q: got %q in role %d, own %q, %v", c.shown, c.file, got.Name, got.Role, tokens.Own(), err)
		}
	}
}

func TestBadTokenFiles(t *testing.T) {
	for file, want := range map[string]string{
		" \n":                              "empty",
		"# a\n# b":                         "only comments",
		"hunter2é":                         "ASCII",
		"a\nann admin hunter2\x01":         "line 2: a token must be printable",
		"a\n\nann hunter2":                 "line 3: write NAME ROLE TOKEN",
		"a\nann admin hunter2 # note":      "line 2: write NAME ROLE TOKEN",
		"a\nann hunter2 admin":             "line 2: the second word",
		"a\nhunter2= admin ann":            "line 2: a name",
		"hunter2\nwatch read-only hunter2": "lines 1 and 2",
	} {
		_, err := parseTokens(file)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q: got %s, want %q and no token", file, got, want)
		}
	}
}

func TestNames(t *testing.T) {
	names, err := parseNames("# who\nintern.ops.example read-only\n*.ops.example admin\nAnn Lee admin\nspiffe://example/watch/* read-only\nab*ba admin\n")
	if err != nil {
		t.Fatal(err)
	}
	common := func(name string) x509.Certificate { return x509.Certificate{Subject: pkix.Name{CommonName: name}} }
	for _, c := range []struct {
		cert x509.Certificate
		name string
		role Role
	}{
		{common("Ann Lee"), "Ann Lee", Admin},
		{common("Ann"), "Ann", 0},
		{common("aba"), "aba", 0},
		{common("a.ops.example.org"), "a.ops.example.org", 0},
		{x509.Certificate{}, "", 0},
		{x509.Certificate{DNSNames: []string{"x", "a.ops.example"}}, "a.ops.example", Admin},
		{x509.Certificate{DNSNames: []string{"a.ops.example", "intern.ops.example"}}, "intern.ops.example", ReadOnly},
		{x509.Certificate{URIs: []*url.URL{{Scheme: "spiffe", Host: "example", Path: "/watch/1"}}}, "spiffe://example/watch/1", ReadOnly},
	} {
		if name, role := names.Find(&c.cert); name != c.name || role != c.role {
			t.Errorf("%q: got %q in role %d, want %q in %d", namesOf(&c.cert), name, role, c.name, c.role)
		}
	}
	for _, file := range []string{"", "# none", "ann", "admin", "ann root", "*.* admin"} {
		if _, err := parseNames(file); err == nil {
			t.Errorf("%q is accepted", file)
		}
	}
}
