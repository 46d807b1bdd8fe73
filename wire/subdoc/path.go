package subdoc

import (
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// The bounds of a path. A document may nest one level deeper than a path reaches.
const (
	MaxPathLength = 1024
	maxSteps      = 31
)

// last is the index [-1].
const last = -1

// step is one part of a path: a key, or without one an index.
type step struct {
	quoted string // the key as a JSON string
	name   string // the key without its escapes
	index  int
}

func (s step) isIndex() bool { return s.quoted == "" }

// parsePath reads a path such as a.b[0] or [1].`c.d`. The empty path is the root.
func parsePath(path string) (steps []step, _ Status) {
	if len(path) > MaxPathLength {
		return nil, PathTooBig
	}
	for path != "" {
		cut := cutKey
		if path[0] == '[' {
			cut = cutIndex
		}
		next, rest, ok := cut(path)
		switch {
		case !ok:
			return nil, BadPath
		case len(steps) == maxSteps:
			return nil, PathTooBig
		}
		steps, path = append(steps, next), strings.TrimPrefix(rest, ".")
	}
	return steps, OK
}

func cutIndex(path string) (_ step, rest string, ok bool) {
	digits, rest, closed := strings.Cut(path[1:], "]")
	index, err := strconv.ParseUint(digits, 10, 31)
	ok = closed && (rest == "" || rest[0] == '.' || rest[0] == '[')
	if digits == "-1" {
		return step{index: last}, rest, ok
	}
	return step{index: int(index)}, rest, ok && err == nil
}

// cutKey takes a key as it would stand in a JSON string. Backticks quote dots and
// brackets, and two of them stand for one.
func cutKey(path string) (_ step, rest string, ok bool) {
	end, quoting := 0, false
	for ; end < len(path) && (quoting || !strings.ContainsRune(".[]", rune(path[end]))); end++ {
		quoting = quoting != (path[end] == '`')
	}
	key, rest := path[:end], path[end:]
	if len(key) > 1 && key[0] == '`' && key[len(key)-1] == '`' {
		key = key[1 : len(key)-1]
	}
	quoted := `"` + backticks.Replace(key) + `"`
	if quoting || len(quoted) == 2 || strings.HasPrefix(rest, "]") || !isJSON(quoted) || strings.Contains(strings.ReplaceAll(key, `\\`, ""), `\u`) {
		return step{}, "", false
	}
	return step{quoted: quoted, name: gjson.Parse(quoted).Str}, rest, true
}

var backticks = strings.NewReplacer("``", "`", "`", "")
