package pulse

import (
	"cmp"
	"encoding/json"
	"slices"
	"sort"
)

// mostRollbacks bounds the list, which keeps the latest.
const mostRollbacks = 256

// Rollback says that a master has come back with old data. Its times are Unix
// microseconds.
type Rollback struct {
	// Point is a beat that the master lost. All that it came back with is older.
	Point int64 `json:"point"`
	Found int64 `json:"found"`
	// Slots are the first and the last of each range that it had, in order. The
	// items are known by them, wherever they move later.
	Slots [][2]int `json:"slots"`
}

// Covers reports whether the master had a slot.
func (r *Rollback) Covers(slot int) bool {
	i := sort.Search(len(r.Slots), func(i int) bool { return r.Slots[i][1] >= slot })
	return i < len(r.Slots) && r.Slots[i][0] <= slot
}

// Rollbacks is a list, the latest first. It is immutable.
type Rollbacks []Rollback

// PointOf returns the time by which the items of a slot are old, or 0.
func (all Rollbacks) PointOf(slot int) (point int64) {
	for i := range all {
		if all[i].Point > point && all[i].Covers(slot) {
			point = all[i].Point
		}
	}
	return point
}

// with returns the union. Of those with the same slots, the latest says it all.
func (all Rollbacks) with(others ...Rollback) (union Rollbacks) {
	both := slices.Concat(all, others)
	slices.SortFunc(both, func(a, b Rollback) int { return cmp.Or(cmp.Compare(b.Point, a.Point), cmp.Compare(a.Found, b.Found)) })
	for _, r := range both {
		if len(union) < mostRollbacks && !slices.ContainsFunc(union, func(u Rollback) bool { return slices.Equal(u.Slots, r.Slots) }) {
			union = append(union, r)
		}
	}
	return union
}

func (all Rollbacks) String() string {
	if len(all) == 0 {
		return ""
	}
	text, _ := json.Marshal([]Rollback(all)) // It has only numbers.
	return string(text)
}

// parse returns no rollbacks for a text that it cannot read. The next beat replaces that
// text.
func parse(text string) (all Rollbacks) {
	if json.Unmarshal([]byte(text), &all) != nil {
		return nil
	}
	return all
}
