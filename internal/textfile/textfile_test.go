package textfile

import (
	"strings"
	"testing"
)

func TestReadSecret(t *testing.T) {
	for input, want := range map[string]string{
		"pé w":                              "pé w",
		"\xef\xbb\xbf pé\r\n\r\n":           "pé",
		"pé\r":                              "pé",
		"\xff\xfep\x00\xe9\x00\r\x00\n\x00": "pé",
		"\xfe\xff\x00p\x00\xe9":             "pé",
		"p\x00\xe9\x00":                     "line 1 is not UTF-8 text; save it as UTF-8",
		"\xff\xfe\x00\x00p\x00\x00\x00":     "line 1 is not UTF-8 text; save it as UTF-8",
		"\xff\xfep\x00\xe9":                 "line 1 is not UTF-8 text; save it as UTF-8",
		"\np\xe9":                           "line 2 is not UTF-8 text; save it as UTF-8",
		"\xef\xbb\xbf\r\n":                  "it is empty",
		"a\rb":                              "it has more than one line",
		"a\x1bb":                            "it has a control character",
		strings.Repeat("a", maxSize+1):      "it is larger than 1 MiB",
	} {
		got, err := ReadSecret(strings.NewReader(input))
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%.40q gave %q, want %q", input, got, want)
		}
	}
}
