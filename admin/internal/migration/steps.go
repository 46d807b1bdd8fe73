// Package migration says which step of a move leads from where to where.
//
//	         start             switch             finish
//	unmoved ───────▶ passing ──────────▶ warming ────────▶ finished
//	                  │  ▲                │ ▲  ▲              │
//	            abort │  │ abort    abort ▼ │  └──── back ────┘
//	     aborted ◀────┘  └─────────── returning
//
// Package cluster has all nodes make each change together, and package migrate
// serves the stages.
package migration

import (
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/store"
)

// Place is a stage, with the three ways of being in none told apart.
type Place string

// The places.
const (
	Unmoved   Place = "unmoved"
	Passing         = Place(migrate.Passing)
	Warming         = Place(migrate.Warming)
	Returning       = Place(migrate.Returning)
	Sharing         = Place(migrate.Sharing) // No step leads to it or from it.
	Finished  Place = "finished"
	Aborted   Place = "aborted"
)

// Step is a command of the operator.
type Step string

// The steps.
const (
	Start   Step = "start"
	Switch  Step = "switch"
	Copy    Step = "copy"
	Finish  Step = "finish"
	Abort   Step = "abort"
	Discard Step = "abort --discard"
	Back    Step = "back"
	GiveUp  Step = "give-up"
)

// transitions has where each step leads from each place that allows it. Abort and
// Back go on from there until they reach Passing.
var transitions = map[Step]map[Place]Place{
	Start:   {Unmoved: Passing, Finished: Passing, Aborted: Passing, Passing: Passing},
	Switch:  {Passing: Warming, Returning: Warming, Warming: Warming},
	Copy:    {Warming: Warming},
	Finish:  {Warming: Finished, Finished: Finished},
	Abort:   {Warming: Returning, Returning: Passing, Passing: Aborted, Aborted: Aborted},
	Discard: {Warming: Passing, Returning: Passing, Passing: Aborted, Aborted: Aborted},
	Back:    {Finished: Warming, Unmoved: Warming, Aborted: Warming, Warming: Returning, Returning: Passing, Passing: Passing},
	GiveUp:  {Passing: Passing, Warming: Warming, Returning: Returning},
}

// places has the stage of each, how to say that a namespace is there, and what to
// do next. Text between angle brackets is a command.
var places = map[Place]struct {
	stage    migrate.Stage
	is, next string
}{
	Unmoved:   {migrate.None, "is not migrating", "To move in from a memcached pool, run <start memcached://HOST:PORT>."},
	Passing:   {migrate.Passing, "is still passing", "Point each application at the gateways. When none uses the old pool directly, run <switch>."},
	Warming:   {migrate.Warming, "is already warming", "Run <copy> to fetch the items that nobody has asked for, and then <finish>."},
	Returning: {migrate.Returning, "is returning", "Run <abort> to push the rest to the old pool, or <switch> to stay with Redis."},
	Sharing:   {migrate.Sharing, "shares items with Redis clients", "Before a move, end that with `rcctl share remove`."},
	Finished:  {migrate.None, "is finished", "The old pool can be shut down. To return to it, empty it and run <back>."},
	Aborted:   {migrate.None, "is not migrating", "Keep the applications on the old pool. To try again, run <start>."},
}

// Stage returns the stage that a namespace is served in at p.
func (p Place) Stage() migrate.Stage { return places[p].stage }

// PlaceOf returns where a migration stands.
func PlaceOf(m cluster.Migration) Place {
	switch {
	case m.Stage != migrate.None:
		return Place(m.Stage)
	case m.Finished:
		return Finished
	case m.ID != "":
		return Aborted
	}
	return Unmoved
}

// To returns where s takes a migration, or why it does not apply.
func (s Step) To(namespace string, m cluster.Migration) (Place, error) {
	from := PlaceOf(m)
	if to, allowed := transitions[s][from]; allowed {
		return to, nil
	}
	return from, fmt.Errorf("the namespace %s %s. %s", namespace, places[from].is, strings.TrimSuffix(Advice(namespace, m), "."))
}

// Advice says what to do next.
func Advice(namespace string, m cluster.Migration) string {
	text := places[PlaceOf(m)].next
	switch {
	case m.Next != nil:
		return "Wait. The nodes are agreeing on a change, and will finish or undo it by themselves once they reach etcd."
	case m.Stage == migrate.Warming && !m.Copied.IsZero():
		text = "Run <finish>."
	case m.Stage == migrate.Passing && m.Returned:
		text = "Point each application at the old pool, and then run <abort> to end the move. Or run <switch> to try again."
	}
	before, after, _ := strings.Cut(Command(namespace, "<>"), "<>")
	return strings.NewReplacer("<", before, ">", after).Replace(text)
}

// Command spells a step for the operator.
func Command(namespace, step string) string {
	if namespace != store.DefaultNamespace {
		step += " --namespace " + namespace
	}
	return "`rcctl migrate " + step + "`"
}
