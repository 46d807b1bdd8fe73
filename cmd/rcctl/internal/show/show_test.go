package show

import (
	"flag"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"
	"pgregory.net/rapid"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestKeyIsOnePrintableWordThatParsesBack(t *testing.T) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.OneOf(rapid.SliceOf(rapid.Byte()), rapid.Map(rapid.String(), func(s string) []byte { return []byte(s) })).Draw(t, "key")
		shown := Key(key)
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }) {
			t.Fatalf("%q is shown as %q", key, shown)
		}
		if back, err := ParseKey(shown); err != nil || back != string(key) {
			t.Fatalf("%q came back as %q, %v", key, back, err)
		}
	})
}

func TestText(t *testing.T) {
	for want, got := range map[string]string{
		`é\x1b\xc2\x9b\xe2\x80\xae\x7f\xff`: Safe("é\x1b\u009b\u202e\x7f\xff"),
		`a\\x20\x20`:                        Key([]byte(`a\x20 `)),
		"0 0.5 10 999 1.0k 12.3k 100k 1.0M": strings.Join([]string{Rate(0), Rate(0.5), Rate(9.96), Rate(999), Rate(999.6), Rate(12345), Rate(99_990), Rate(999_900)}, " "),
		"85µs 1.23ms 12.3s":                 Latency(85_400) + " " + Latency(1_234_567) + " " + Latency(12_345*time.Millisecond),
		"0s 1m1s 3h12m 9d4h":                strings.Join([]string{Age(-time.Hour), Age(61 * time.Second), Age(192 * time.Minute), Age(220 * time.Hour)}, " "),
		"1 key, 1,200 keys":                 Count(1, "key") + ", " + Count(1200, "key"),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTable(t *testing.T) {
	table := NewTable("NAME", ">N", "NOTE")
	table.Row("日本語", "1", "")
	table.Row("a\n", "200", "x")
	want := []string{
		"NAME      N  NOTE",
		"日本語    1  -",
		`a\x0a   200  x`,
	}
	if got := table.Lines(); !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestDocuments(t *testing.T) {
	op := &adminv1.Operation{User: "no", Client: "\u009b<", Key: []byte("\xff"), Size: math.MaxUint64, Duration: durationpb.New(1500 * time.Microsecond)}
	got, err := JSON(op, false)
	want := `{"time":null,"node":"","client":"\u009b<","user":"no","namespace":"","command":"","key":"\\xff","result":"",` +
		`"size":18446744073709551615,"duration_seconds":0.0015,"collection":""}` + "\n"
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	got, err = YAML(op)
	for _, line := range []string{"size: 18446744073709551615\n", "user: \"no\"\n", `client: "\x9B<"`} {
		if err != nil || !strings.Contains(string(got), line) {
			t.Errorf("no %q in %s, %v", line, got, err)
		}
	}
}
