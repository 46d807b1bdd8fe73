package subdoc

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestSpecs(t *testing.T) {
	const cart = ` { "id" : 1798174625632623, "items" : [ 1.0 , "b" ] , "tags":[ ], "x.y":{}, "id":2 } `
	deep := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	for _, c := range []struct {
		doc    string
		spec   Spec
		status Status
		result string
		edit   [2]string // what the document has less, and more
	}{
		{doc: cart, spec: Spec{Op: Get, Path: "id"}, result: "1798174625632623"},
		{doc: cart, spec: Spec{Op: Get, Path: "items[-1]"}, result: `"b"`},
		{doc: cart, spec: Spec{Op: Count, Path: "`x.y`"}, result: "0"},
		{doc: cart, spec: Spec{Op: Get, Path: "tags[-1]"}, status: NoPath},
		{doc: cart, spec: Spec{Op: Get, Path: "items.a"}, status: Mismatch},
		{doc: cart, spec: Spec{Op: Get, Path: "items..a"}, status: BadPath},
		{doc: cart, spec: Spec{Op: Get, Path: strings.Repeat("k.", 32)}, status: PathTooBig},
		{doc: cart, spec: Spec{Op: Get, Path: strings.Repeat("k", 1025)}, status: PathTooBig},
		{doc: cart, spec: Spec{Op: Counter, Path: "id", Value: "-3"}, result: "1798174625632620", edit: [2]string{"623,", "620,"}},
		{doc: cart, spec: Spec{Op: Counter, Path: "id", Value: "9223372036854775807"}, status: CannotInsert},
		{doc: cart, spec: Spec{Op: Counter, Path: "items[0]", Value: "1"}, status: Mismatch},
		{doc: cart, spec: Spec{Op: Counter, Path: "id", Value: "01"}, status: BadDelta},
		{doc: cart, spec: Spec{Op: Counter, Path: "a.b", Value: "5", MakeParents: true}, result: "5", edit: [2]string{"2 }", `2 ,"a":{"b":5}}`}},
		{doc: cart, spec: Spec{Op: Remove, Path: "items[0]"}, edit: [2]string{"1.0 ,", ""}},
		{doc: cart, spec: Spec{Op: Remove, Path: "items[1]"}, edit: [2]string{`, "b"`, ""}},
		{doc: cart, spec: Spec{Op: Prepend, Path: "items", Value: "7,8"}, edit: [2]string{"1.0", "7,8,1.0"}},
		{doc: cart, spec: Spec{Op: AddUnique, Path: "items", Value: "1"}, edit: [2]string{`"b" ]`, `"b" ,1]`}},
		{doc: cart, spec: Spec{Op: AddUnique, Path: "items", Value: `"b"`}, status: PathExists},
		{doc: cart, spec: Spec{Op: ArrayInsert, Path: "tags[0]", Value: "0"}, edit: [2]string{"[ ]", "[ 0]"}},
		{doc: cart, spec: Spec{Op: Append, Path: "items", Value: `1],"admin":[true`}, status: CannotInsert},
		{doc: cart, spec: Spec{Op: Append, Path: "items", Value: " "}, status: CannotInsert},
		{doc: cart, spec: Spec{Op: Upsert, Path: `a":1,"b`, Value: "1"}, status: BadPath},
		{doc: cart, spec: Spec{Op: Upsert, Path: "a", Value: deep(32)}, status: ValueTooDeep},
		{doc: "[1," + deep(40) + "]", spec: Spec{Op: Get, Path: "[0]"}, result: "1"},
		{doc: "[" + deep(40) + ",1]", spec: Spec{Op: Get, Path: "[1]"}, status: DocTooDeep},
		{doc: deep(5 << 20), spec: Spec{Op: Get, Path: "[0]"}, status: DocTooDeep},
		{doc: `{"a":1`, spec: Spec{Op: Get, Path: "a"}, status: NotJSON},
		{doc: "7", spec: Spec{Op: Count}, status: NotJSON},
	} {
		d, want := Open(c.doc), strings.Replace(c.doc, c.edit[0], c.edit[1], 1)
		if result, status := d.Apply(c.spec); result != c.result || status != c.status || d.Text() != want {
			t.Errorf("%.80v: got %q, %#x, %.100s\nwant %q, %#x, %.100s", fmt.Sprint(c.spec), result, status, d.Text(), c.result, c.status, want)
		}
	}
}

// An edit of a random document has the effect that it has on the decoded one.
func TestEditsAgreeWithADecoder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	keys := []string{"a", "b.c", "[", "é", "`k", `q"\`}
	var draw func(depth int) any
	draw = func(depth int) any {
		object, array := map[string]any{}, []any{}
		for range random.IntN(4) * min(depth, 1) {
			object[keys[random.IntN(len(keys))]], array = draw(depth-1), append(array, draw(depth-1))
		}
		return []any{object, array, object, array, `,]}"`, float64(random.IntN(9)), nil}[random.IntN(7)]
	}
	// edit walks down at random, changes value there, and returns the spec that does the same.
	var edit func(value any, path string) (any, Spec)
	edit = func(value any, path string) (any, Spec) {
		switch v := value.(type) {
		case map[string]any:
			key := keys[random.IntN(len(keys))]
			path += ".`" + strings.ReplaceAll(strings.Trim(strconv.Quote(key+"x"), `"`), "`", "``")
			path = strings.TrimSuffix(path, "x") + "`"
			child, found := v[key]
			var s Spec
			switch {
			case !found:
				v[key], s = true, Spec{Op: Insert, Path: path, Value: "true"}
			case random.IntN(4) == 0:
				delete(v, key)
				s = Spec{Op: Remove, Path: path}
			default:
				v[key], s = edit(child, path)
			}
			return v, s
		case []any:
			i := random.IntN(len(v) + 1)
			path += fmt.Sprintf("[%d]", i)
			switch choice := random.IntN(4); {
			case i == len(v) || choice == 0:
				return slices.Insert(v, i, any("new")), Spec{Op: ArrayInsert, Path: path, Value: `"new"`}
			case choice == 1:
				return slices.Delete(v, i, i+1), Spec{Op: Remove, Path: path}
			}
			child, s := edit(v[i], path)
			v[i] = child
			return v, s
		case float64:
			return v + 2, Spec{Op: Counter, Path: path, Value: "2"}
		}
		return []any{}, Spec{Op: Replace, Path: path, Value: "[ ]"}
	}
	for range 300 {
		var want any = []any{draw(4), draw(4)}
		text, _ := json.MarshalIndent(want, " ", "\t")
		d := Open(string(text))
		for range 16 {
			var s Spec
			var got any
			want, s = edit(want, "")
			_, status := d.Apply(s)
			if err := json.Unmarshal([]byte(d.Text()), &got); status != OK || err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%+v gave %#x, %v, and\n%s\nwant %v", s, status, err, d.Text(), want)
			}
		}
	}
}

// Whatever the spec, JSON stays JSON, and a refusal changes nothing.
func FuzzApply(f *testing.F) {
	for op := range Count - Get + 1 {
		f.Add(`{"a":[1,{"b":2}],"c":{}}`, uint8(Get+op), "a[1].b", "3", false)
		f.Add(` [ [ ] , "x" ] `, uint8(Get+op), "[0]", `"y"`, true)
	}
	f.Fuzz(func(t *testing.T, text string, op uint8, path, value string, parents bool) {
		d := Open(text)
		result, status := d.Apply(Spec{Op(op), path, value, parents})
		if status != OK && d.Text() != text || status == OK && (!json.Valid([]byte(d.Text())) || result != "" && !json.Valid([]byte(result))) {
			t.Errorf("got %q, %#x, and %q", result, status, d.Text())
		}
	})
}
