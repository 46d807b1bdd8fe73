package subdoc

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// Apply runs one spec. Get, Count and Counter have a result. After any status but
// OK, the document is as it was.
func (d *Document) Apply(s Spec) (result string, _ Status) {
	steps, status := parsePath(s.Path)
	if status = cmp.Or(status, s.check(steps), d.status); status != OK {
		return "", status
	}
	p, status := d.find(steps)
	switch {
	case status != OK:
		return "", status
	case len(p.missing) > 0:
		return d.create(s, p)
	}
	switch s.Op {
	case Get:
		return p.value.Raw, OK
	case Count:
		return count(p.value)
	case Insert:
		return "", PathExists
	case Upsert, Replace:
		d.splice(p.value.Index, p.end(), s.Value)
	case Remove:
		d.remove(p)
	case ArrayInsert:
		d.splice(p.start, p.start, s.Value+",")
	case Append, Prepend, AddUnique:
		return "", d.extend(s, p)
	case Counter:
		return d.add(s.Value, p)
	}
	return "", OK
}

// check judges what it can without a document.
func (s Spec) check(steps []step) Status {
	indexed := len(steps) > 0 && steps[len(steps)-1].isIndex()
	switch s.Op {
	case Get, Exists, Count:
		return OK
	case Remove:
		if len(steps) == 0 {
			return CannotInsert
		}
		return OK
	case Counter:
		if delta, err := strconv.ParseInt(s.Value, 10, 64); err != nil || delta == 0 || strconv.FormatInt(delta, 10) != s.Value {
			return BadDelta
		}
		return OK
	case Insert, Upsert, Replace:
		switch status := checkValue(s.Value, len(steps)); {
		case len(steps) == 0:
			return CannotInsert
		case status == OK && indexed && s.Op != Replace:
			return BadPath
		default:
			return status
		}
	case ArrayInsert:
		if !indexed || steps[len(steps)-1].index == last {
			return BadPath
		}
		return checkElements(s.Value, len(steps)-1)
	case Append, Prepend:
		return checkElements(s.Value, len(steps))
	case AddUnique:
		if depthOf(s.Value) > 0 {
			return CannotInsert
		}
		return checkValue(s.Value, len(steps)+1)
	}
	return Invalid
}

// checkValue judges a value that is to lie within so many containers.
func checkValue(value string, within int) Status {
	switch {
	case value == "":
		return Invalid
	case within+depthOf(value) > maxDepth:
		return ValueTooDeep
	case !isJSON(value):
		return CannotInsert
	}
	return OK
}

// checkElements judges one or more values with commas between, for an array.
func checkElements(values string, within int) Status {
	if strings.Trim(values, whiteSpace) == "" {
		return checkValue(values, within)
	}
	return checkValue("["+values+"]", within)
}

func (d *Document) splice(from, to int, text string) { d.text = d.text[:from] + text + d.text[to:] }

// create serves a spec whose path leads out of the document.
func (d *Document) create(s Spec, p place) (result string, _ Status) {
	value, parentIsThere := s.Value, len(p.missing) == 1
	switch {
	case s.Op == ArrayInsert && parentIsThere && p.missing[0].index == p.children:
		d.addLast(p, value)
		return "", OK
	case s.Op.extends() && s.MakeParents:
		value = "[" + value + "]"
	case s.Op == Counter && (parentIsThere || s.MakeParents):
		result = value
	case (s.Op == Insert || s.Op == Upsert) && (parentIsThere || s.MakeParents):
	default:
		return "", NoPath
	}
	keys := make([]string, len(p.missing))
	for i, next := range p.missing {
		if next.isIndex() {
			return "", NoPath
		}
		keys[i] = next.quoted + ":"
	}
	d.addLast(p, strings.Join(keys, "{")+value+strings.Repeat("}", len(keys)-1))
	return result, OK
}

// addLast puts text at the end of a container.
func (d *Document) addLast(container place, text string) {
	if !isEmpty(container.value) {
		text = "," + text
	}
	d.splice(container.end()-1, container.end()-1, text)
}

func isEmpty(container gjson.Result) bool {
	return len(strings.TrimLeft(container.Raw[1:], whiteSpace)) == 1
}

func (d *Document) extend(s Spec, array place) (status Status) {
	if !array.value.IsArray() {
		return Mismatch
	}
	if s.Op == AddUnique {
		array.value.ForEach(func(_, element gjson.Result) bool {
			if element.Type == gjson.JSON {
				status = Mismatch
			} else if element.Raw == strings.Trim(s.Value, whiteSpace) {
				status = PathExists
			}
			return status == OK
		})
	}
	switch {
	case status != OK:
	case s.Op == Prepend && !isEmpty(array.value):
		first := array.end() - len(strings.TrimLeft(array.value.Raw[1:], whiteSpace))
		d.splice(first, first, s.Value+",")
	default:
		d.addLast(array, s.Value)
	}
	return status
}

// remove takes a value away with its key, and with the comma after it or else before it.
func (d *Document) remove(p place) {
	from, to := p.start, p.end()
	if after := strings.TrimLeft(d.text[to:], whiteSpace); after[0] == ',' {
		to = len(d.text) - len(after) + 1
	} else if before := strings.TrimRight(d.text[:from], whiteSpace); strings.HasSuffix(before, ",") {
		from = len(before) - 1
	}
	d.splice(from, to, "")
}

func count(container gjson.Result) (string, Status) {
	if container.Type != gjson.JSON {
		return "", Mismatch
	}
	n := 0
	container.ForEach(func(_, _ gjson.Result) bool { n++; return true })
	return strconv.Itoa(n), OK
}

func (d *Document) add(deltaText string, p place) (string, Status) {
	delta, _ := strconv.ParseInt(deltaText, 10, 64) // check has seen it.
	n, err := strconv.ParseInt(p.value.Raw, 10, 64)
	switch sum := n + delta; {
	case errors.Is(err, strconv.ErrRange) && !strings.ContainsAny(p.value.Raw, ".eE"):
		return "", NumberTooBig
	case err != nil:
		return "", Mismatch
	case (sum > n) != (delta > 0):
		return "", CannotInsert
	default:
		text := strconv.FormatInt(sum, 10)
		d.splice(p.value.Index, p.end(), text)
		return text, OK
	}
}
