package certs

import (
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func contents(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func saved(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesOpenHoweverTheyWereSaved(t *testing.T) {
	first, second := harness.NewCA(t), harness.NewCA(t)
	own := first.Issue(t, "own")
	in := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			text, _ = e.NewEncoder().String(text)
			return text
		}
	}
	lineEnds := func(end string) func(string) string { return strings.NewReplacer("\n", end).Replace }
	for name, save := range map[string]func(string) string{
		"byte-order mark":      in(unicode.UTF8BOM),
		"UTF-16":               in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16, no mark":      in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":               in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":                 lineEnds("\r\n"),
		"CR":                   lineEnds("\r"),
		"indented":             lineEnds(" \n\t  "),
		"on one line":          lineEnds(" "),
		"from JSON":            lineEnds(`\n`),
		"no last line end":     strings.TrimSpace,
		"a comment in Latin-1": func(text string) string { return "subject=Z\xfcrich\n" + text },
	} {
		clean := contents(t, second.CertFile)
		s, err := Load(Files{
			Cert: saved(t, save(contents(t, own.CertFile))+save(contents(t, first.CertFile))),
			Key:  saved(t, save(contents(t, own.KeyFile))),
			CA:   saved(t, clean+save(contents(t, first.CertFile))+save(clean)+clean),
		}, hclog.NewNullLogger())
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		chain, authorities := s.InUse()
		if len(chain) != 2 || !chain[0].Equal(own.TLS.Leaf) || len(authorities) != 4 || !authorities[1].Equal(first.TLS.Leaf) {
			t.Errorf("%s: got a chain of %d and %d authorities", name, len(chain), len(authorities))
		}
	}
}

func TestNoAuthorityIsDroppedSilently(t *testing.T) {
	ca := harness.NewCA(t)
	good := contents(t, ca.CertFile)
	lines := strings.SplitAfter(good, "\n")
	alien := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: []byte{0x30, 0}}))
	for _, c := range []struct{ name, text, refusal, warning string }{
		{"DER", string(ca.TLS.Leaf.Raw), "", ""},
		{"with its key", contents(t, ca.KeyFile) + good, "", ""},
		{"one commented out", "# " + strings.Join(lines, "# ") + "\n" + good, "", ""},
		{"one that Go refuses", good + alien, "", "block 2: x509"},
		{"trust settings", good + strings.ReplaceAll(good, " CERTIFICATE", " TRUSTED CERTIFICATE"), "", "openssl x509"},
		{"cut short", good + good[:200], "block 2 (CERTIFICATE) lacks", ""},
		{"no first line", good[5:] + good, "block 1 (CERTIFICATE) lacks", ""},
		{"a line lost", good + strings.Replace(good, lines[2], "", 1), "block 2 (CERTIFICATE) is damaged", ""},
		{"a stray character", strings.Replace(good, lines[2], "!"+lines[2], 1) + good, "block 1 (CERTIFICATE) is damaged", ""},
		{"empty", "", "holds no PEM certificate", ""},
	} {
		var log strings.Builder
		s, err := Load(Files{CA: saved(t, c.text)}, hclog.New(&hclog.LoggerOptions{Output: &log}))
		if (err != nil) != (c.refusal != "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got the error %v", c.name, err)
		}
		if err != nil {
			continue
		}
		_, authorities := s.InUse()
		if len(authorities) != 1 || strings.Count(log.String(), "\n") != min(len(c.warning), 1) || !strings.Contains(log.String(), c.warning) {
			t.Errorf("%s: got %d authorities and the log %q", c.name, len(authorities), &log)
		}
	}
}

func TestUnusableKeysSayWhatToDo(t *testing.T) {
	ca := harness.NewCA(t)
	key, _ := pem.Decode([]byte(contents(t, ca.KeyFile)))
	as := func(kind string, headers map[string]string) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Headers: headers, Bytes: key.Bytes}))
	}
	for text, want := range map[string]string{
		string(key.Bytes):                "openssl pkey -inform DER",
		as("ENCRYPTED PRIVATE KEY", nil): "without the passphrase",
		as("EC PRIVATE KEY", map[string]string{"Proc-Type": "4,ENCRYPTED", "DEK-Info": "AES-128-CBC,00"}): "without the passphrase",
		as("OPENSSH PRIVATE KEY", nil):        "an SSH key",
		contents(t, ca.CertFile):              "holds no PEM private key",
		contents(t, harness.NewCA(t).KeyFile): "does not match",
	} {
		if _, err := Load(Files{Cert: ca.CertFile, Key: saved(t, text)}, hclog.NewNullLogger()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
