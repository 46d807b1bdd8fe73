package faults

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/anishathalye/porcupine"
)

// flushAll is the one request that is in the history of every key.
const flushAll = "flush_all"

// item is the state of one key.
type item struct {
	value   string // empty if there is no item
	cas     uint64 // 0 until a reader has seen this version
	seenCAS uint64 // the last that readers have seen since the item appeared
	turn    int    // of the last request that had one
}

func (it item) with(value string) item { return item{value: value, seenCAS: it.seenCAS} }

// apply returns the reply to req, and the item afterwards.
func (it item) apply(req request) (string, item) {
	present := it.value != ""
	switch {
	case req.verb == "get" || req.verb == "gets":
		return it.value, it
	case req.verb == "renew":
		return "", it.with(it.value)
	case req.verb == "set", req.verb == "add" && !present, req.verb == "replace" && present:
		return "STORED", it.with(req.arg)
	case req.verb == flushAll:
		return "OK", item{}
	case req.verb == "add", req.verb == "replace", req.verb == "append" && !present:
		return "NOT_STORED", it
	case !present:
		return "NOT_FOUND", it
	case req.verb == "delete":
		return "DELETED", item{}
	case req.verb == "append":
		return "STORED", it.with(it.value + req.arg)
	case req.verb == "cas" && req.cas == it.cas:
		return "STORED", it.with(req.arg)
	case req.verb == "cas":
		return "EXISTS", it
	}
	n, err := strconv.ParseUint(it.value, 10, 64)
	if err != nil {
		return "CLIENT_ERROR cannot increment or decrement non-numeric value", it
	}
	delta, _ := strconv.ParseUint(req.arg, 10, 64)
	sum := strconv.FormatUint(n+delta, 10)
	return sum, it.with(sum)
}

func step(it item, req request, got reply, rising bool) (bool, item) {
	want, after := it.apply(req)
	if got.text == outOfMemory {
		want, after = outOfMemory, item{} // Only a set comes here.
	}
	if after.turn = max(it.turn, req.turn); req.turn != 0 && req.turn < it.turn {
		return false, it
	}
	if got.cas != 0 {
		// Each version has one CAS, other than the one before it.
		if got.cas != it.cas && (it.cas != 0 || got.cas == it.seenCAS || rising && got.cas < it.seenCAS) {
			return false, it
		}
		after.cas, after.seenCAS = got.cas, got.cas
	}
	return got.text == want || got.text == outcomeUnknown, after
}

// newModel returns the model of one key. With rising, each write raises its CAS.
func newModel(rising bool) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return item{} },
		Step: func(state, input, output any) (bool, any) {
			return step(state.(item), input.(request), output.(reply), rising)
		},
	}
}

// event is one request with its reply, and the interval in which it ran.
type event struct {
	request
	reply
	from, to int64
}

// unexplained returns the events of a key that no order explains, or nil.
func unexplained(history []event, model porcupine.Model) []event {
	byKey := map[string][]event{}
	var flushes []event
	for _, e := range history {
		if e.verb == flushAll {
			flushes = append(flushes, e)
		} else {
			byKey[e.key] = append(byKey[e.key], e)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		var ops []porcupine.Operation
		events := slices.Concat(byKey[key], flushes)
		for _, e := range events {
			switch {
			case e.text == outcomeUnknown, e.verb == flushAll && e.failed():
				// It may run at any later time, and never is after all the others.
				e.text, e.to, e.turn = outcomeUnknown, math.MaxInt64, 0
			case e.verb == "set" && e.text == outOfMemory:
				// It removes the value that it was to replace.
			case e.failed():
				continue
			}
			ops = append(ops, porcupine.Operation{Input: e.request, Output: e.reply, Call: e.from, Return: e.to})
		}
		if !porcupine.CheckOperations(model, ops) {
			return events
		}
	}
	return nil
}

func TestCheckerFindsFaults(t *testing.T) {
	set := event{request: request{verb: "set", arg: "10"}, reply: reply{text: "STORED"}}
	write := func(verb, result string) event {
		return event{request: request{verb: verb, arg: "1"}, reply: reply{text: result}}
	}
	read := func(value string, cas uint64) event {
		return event{request: request{verb: "gets"}, reply: reply{value, cas}}
	}
	flush := event{request: request{verb: flushAll}, reply: reply{text: "OK"}}
	for _, c := range []struct {
		name    string
		sound   bool
		history []event
	}{
		{"an incr", true, []event{set, write("incr", "11"), read("11", 1)}},
		{"an unknown incr that ran", true, []event{set, write("incr", outcomeUnknown), read("11", 1)}},
		{"an unknown incr that did not", true, []event{set, write("incr", outcomeUnknown), read("10", 1)}},
		{"a doubled incr", false, []event{set, write("incr", "12")}},
		{"a doubled unknown incr", false, []event{set, write("incr", outcomeUnknown), read("12", 1)}},
		{"a doubled append", false, []event{set, write("append", "STORED"), read("1011", 1)}},
		{"a lost append", false, []event{set, write("append", "STORED"), read("10", 1)}},
		{"an unavailable incr that ran", false, []event{set, write("incr", unavailable), read("11", 1)}},
		{"a read that overtook a write", false, []event{set, read("101", 1), write("append", "STORED")}},
		{"a set without room", true, []event{set, write("set", outOfMemory), read("", 0)}},
		{"a value that outlived a set without room", false, []event{set, write("set", outOfMemory), read("10", 1)}},
		{"a flush", true, []event{set, flush, read("", 0), set, read("10", 1)}},
		{"an item that outlived a flush", false, []event{set, flush, read("10", 1)}},
		{"a replace that found a flushed item", false, []event{set, flush, write("replace", "STORED")}},
		{"a flush that took a later item", false, []event{flush, set, read("", 0)}},
		{"a CAS that stood still", false, []event{set, read("10", 5), set, read("10", 5)}},
		{"a CAS that fell", false, []event{set, read("10", 5), set, read("10", 4)}},
	} {
		for i := range c.history {
			c.history[i].from, c.history[i].to = int64(2*i), int64(2*i+1)
		}
		if sound := unexplained(c.history, newModel(true)) == nil; sound != c.sound {
			t.Errorf("%s: judged sound = %v", c.name, sound)
		}
	}
}

func TestCheckerKnowsTheOrderOfAPipeline(t *testing.T) {
	for _, c := range []struct {
		got   string
		sound bool
	}{{"1", true}, {"", false}} {
		history := []event{
			{request{verb: "set", arg: "1", turn: 1}, reply{text: "STORED"}, 0, 1},
			{request{verb: "get", turn: 2}, reply{text: c.got}, 0, 2},
		}
		if sound := unexplained(history, newModel(true)) == nil; sound != c.sound {
			t.Errorf("a get of %q behind a set: judged sound = %v", c.got, sound)
		}
	}
}
