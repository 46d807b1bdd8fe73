package settingsfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"revision: 3\nsettings:\n  a: 010\n  b: Off\n":   "3 map[a:010 b:Off]",
		"---\nREVISION: '3'\nSettings:\n\tA-b: 1\n---\n": "3 map[a_b:1]",
		"settings:\n\u00a0\u00a0a: &x 1 MiB\n  b: *x\n":  "- map[a:1 MiB b:1 MiB]",
		`{"revision":0,"settings":{"a":true}}`:           "0 map[a:true]",
		"a: 1\n":                                         "- map[a:1]",
		"settings: {}\n":                                 "- map[]",
		"# nothing\n":                                    "it has no settings",
		"revision: 3\n":                                  "it has no settings",
		"revision: 3\nsettings:\n":                       "it has no settings",
		"a: 1\nA: 2\n":                                   "line 2: a is given twice",
		"a: 1\n---\nb: 2\n":                              "line 2: a second document",
		"settings:\n  a: 1\nb: 2\n":                      "line 3: b is outside",
		"a:\n":                                           "line 1: a needs one value",
		"a: [1]\n":                                       "line 1: a needs one value",
		"a=1\n":                                          "line 1: expected lines of",
		"revision: -1\na: 1\n":                           "line 1: a revision is a number",
		"a: 'x\n":                                        "it is not valid YAML",
	} {
		file, err := Parse(text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint("- ", file.Settings)
			if file.Revision != nil {
				got = fmt.Sprint(*file.Revision, file.Settings)
			}
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%q gave %s, want %s", text, got, want)
		}
	}
}
