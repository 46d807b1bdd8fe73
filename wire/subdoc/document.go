package subdoc

import (
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

const (
	// maxDepth is how deep Couchbase's parser goes.
	maxDepth = maxSteps + 1
	// deepest bounds the stack that checking a text takes.
	deepest = 1000
)

// Document is a JSON object or array. Specs see each other's edits.
type Document struct {
	text   string
	status Status // of every spec, unless it is OK
}

// Open checks text once. If it is no object or array, each spec will say so.
func Open(text string) *Document {
	d, root := &Document{text: text}, strings.TrimLeft(text, whiteSpace)
	switch place, hash := placeInChecked(text); {
	case place.Load() == hash:
	case deeperThan(deepest, text):
		d.status = DocTooDeep
	case !isJSON(text) || root[0] != '{' && root[0] != '[':
		d.status = NotJSON
	default:
		place.Store(hash)
	}
	return d
}

// Text returns the document with the edits so far.
func (d *Document) Text() string {
	if d.status == OK { // Each edit has checked what it adds.
		place, hash := placeInChecked(d.text)
		place.Store(hash)
	}
	return d.text
}

// IsJSON reports whether text is one JSON value.
func IsJSON(text string) bool { return !deeperThan(deepest, text) && isJSON(text) }

// isJSON needs a text whose depth is bounded.
func isJSON(text string) bool { return utf8.ValidString(text) && gjson.Valid(text) }

// deeperThan spares most texts the scan of depthOf, since counting bytes is far quicker.
func deeperThan(depth int, text string) bool {
	return strings.Count(text, "{")+strings.Count(text, "[") > depth && depthOf(text) > depth
}

// depthOf counts how many objects and arrays of text lie within each other.
func depthOf(text string) (most int) {
	for i, depth := 0, 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
			most = max(most, depth)
		case '}', ']':
			depth--
		}
	}
	return most
}

// place is how far a path leads into a document.
type place struct {
	// value is what the path names, or else the last container on its way. Its Index
	// is its offset in the text.
	value gjson.Result
	// missing is the rest of the path from there.
	missing []step
	// start is where the value's key begins, or the value itself if it has none.
	start int
	// children is the container's number of them, if steps are missing.
	children int
}

func (p place) end() int { return p.value.Index + len(p.value.Raw) }

func (d *Document) find(steps []step) (p place, _ Status) {
	root := strings.TrimLeft(d.text, whiteSpace)
	p.value = gjson.Result{Type: gjson.JSON, Raw: strings.TrimRight(root, whiteSpace), Index: len(d.text) - len(root)}
	for i, s := range steps {
		if s.isIndex() && !p.value.IsArray() || !s.isIndex() && !p.value.IsObject() {
			return p, Mismatch
		}
		parent, found, children := p.value, false, 0
		parent.ForEach(func(key, value gjson.Result) bool {
			if s.isIndex() && (s.index == children || s.index == last) || !s.isIndex() && key.Str == s.name {
				if p.value, p.start, found = value, value.Index, true; !s.isIndex() {
					p.start = key.Index
				}
			}
			children++
			return !found || s.index == last
		})
		if !found {
			p.missing, p.children = steps[i:], children
			break
		}
	}
	// Couchbase reads no further than it must, so only that part can be too deep.
	if deeperThan(maxDepth, d.text[:p.end()]) {
		return p, DocTooDeep
	}
	return p, OK
}

const whiteSpace = " \t\r\n"
