package flow

import (
	"container/heap"
	"iter"
)

// Queue decides whose turn it is. The groups that have work waiting get equal
// shares of the cost served. Within a group, the next ticket is the one that
// would finish first if all were served at once. So a small one passes a large
// one, equal ones go in order and whole, and none starves.
//
// The zero Queue is ready. It is not safe for concurrent use.
type Queue[T any] struct {
	groups  order[*group[T]]
	byName  map[string]*group[T]
	spare   []*group[T]
	tickets int
	backlog int
}

// Ticket is a place in a Queue. It may be pushed again once it has left.
type Ticket[T any] struct {
	Value T

	rank  // by the group's clock, when it would finish
	group *group[T]
	left  int
}

// Waiting reports whether t is in a queue.
func (t *Ticket[T]) Waiting() bool { return t.group != nil }

// Left returns the cost that t has yet to be served.
func (t *Ticket[T]) Left() int { return t.left }

type group[T any] struct {
	rank    // the cost that it has been served
	name    string
	tickets order[*Ticket[T]]
	clock   int64 // the cost that each ticket would have been served by now
	backlog int
}

// Len returns the number of tickets.
func (q *Queue[T]) Len() int { return q.tickets }

// Push queues t in the named group, for a turn of the given cost.
func (q *Queue[T]) Push(t *Ticket[T], name string, cost int) {
	g := q.byName[name]
	if g == nil {
		g = q.open(name)
	}
	t.group, t.left, t.tag = g, cost, g.clock+int64(cost)
	heap.Push(&g.tickets, t)
	g.backlog += cost
	q.backlog += cost
	q.tickets++
}

// open adds a group, and counts it as served as much as the least served of the others. So
// it earns no credit for the time that it was away.
func (q *Queue[T]) open(name string) *group[T] {
	if len(q.spare) == 0 {
		q.spare = append(q.spare, new(group[T]))
	}
	g := q.spare[len(q.spare)-1]
	q.spare = q.spare[:len(q.spare)-1]
	g.name, g.tag, g.clock = name, 0, 0
	if len(q.groups) > 0 {
		g.tag = q.groups[0].tag
	}
	if q.byName == nil {
		q.byName = map[string]*group[T]{}
	}
	q.byName[name] = g
	heap.Push(&q.groups, g)
	return g
}

// Front returns the ticket whose turn it is, or nil.
func (q *Queue[T]) Front() *Ticket[T] {
	if len(q.groups) == 0 {
		return nil
	}
	return q.groups[0].tickets[0]
}

// Serve books cost against t, which stays in the queue.
func (q *Queue[T]) Serve(t *Ticket[T], cost int) {
	g := t.group
	g.tag += int64(cost)
	g.clock += int64(cost/len(g.tickets)) + 1
	if len(q.groups) > 1 {
		heap.Fix(&q.groups, g.index)
	}
	q.resize(t, max(t.left-cost, 0))
}

// Renew puts t back in line for another turn. Unlike Remove and Push, it does
// not let t's group forget what it has been served.
func (q *Queue[T]) Renew(t *Ticket[T], cost int) {
	q.resize(t, cost)
	t.tag = t.group.clock + int64(cost)
	heap.Fix(&t.group.tickets, t.index)
}

func (q *Queue[T]) resize(t *Ticket[T], left int) {
	t.group.backlog += left - t.left
	q.backlog += left - t.left
	t.left = left
}

// Remove takes t out of the queue, if it is in.
func (q *Queue[T]) Remove(t *Ticket[T]) {
	g := t.group
	if g == nil {
		return
	}
	q.resize(t, 0)
	heap.Remove(&g.tickets, t.index)
	t.group = nil
	q.tickets--
	if len(g.tickets) == 0 {
		heap.Remove(&q.groups, g.index)
		delete(q.byName, g.name)
		q.spare = append(q.spare, g)
	}
}

// Ahead estimates how much cost of other tickets will be served before t has been served
// the given cost. t must just have been pushed.
func (q *Queue[T]) Ahead(t *Ticket[T], cost int) int {
	g := t.group
	turns := (cost + t.left - 1) / max(t.left, 1) // each of the others may come again as often
	within := min(turns*(g.backlog-t.left), (len(g.tickets)-1)*cost)
	return within + min(turns*(q.backlog-g.backlog), (len(q.groups)-1)*(within+cost))
}

// All yields the tickets in no order. The queue must not change meanwhile.
func (q *Queue[T]) All() iter.Seq[*Ticket[T]] {
	return func(yield func(*Ticket[T]) bool) {
		for _, g := range q.groups {
			for _, t := range g.tickets {
				if !yield(t) {
					return
				}
			}
		}
	}
}

// rank is an element's place in an order.
type rank struct {
	tag   int64
	index int
}

func (r *rank) ranked() *rank { return r }

// order is a heap with the lowest tag first.
type order[E interface{ ranked() *rank }] []E

func (o order[E]) Len() int           { return len(o) }
func (o order[E]) Less(i, j int) bool { return o[i].ranked().tag < o[j].ranked().tag }

func (o order[E]) Swap(i, j int) {
	o[i], o[j] = o[j], o[i]
	o[i].ranked().index, o[j].ranked().index = i, j
}

func (o *order[E]) Push(x any) {
	e := x.(E)
	e.ranked().index = len(*o)
	*o = append(*o, e)
}

func (o *order[E]) Pop() any {
	var e E
	last := len(*o) - 1
	e, (*o)[last] = (*o)[last], e
	*o = (*o)[:last]
	return e
}
