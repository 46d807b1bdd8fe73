package flow

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

func push(q *Queue[string], group, name string, cost int) *Ticket[string] {
	t := &Ticket[string]{Value: name}
	q.Push(t, group, cost)
	return t
}

// serve gives the front ticket a step, and returns its name.
func serve(q *Queue[string], step int) string {
	t := q.Front()
	if q.Serve(t, min(step, t.Left())); t.Left() == 0 {
		q.Remove(t)
	}
	return t.Value
}

func TestGroupsShareEquallyWhateverTheirTickets(t *testing.T) {
	var q Queue[string]
	for range 100 {
		push(&q, "many", "many", 1e6)
	}
	push(&q, "one", "one", 1e6)
	served := map[string]int{}
	for range 100 {
		served[serve(&q, 1000)]++
	}
	if served["one"] != 50 {
		t.Errorf("the steps went to %v", served)
	}
}

func TestSmallPassesLargeAndLargeDoesNotStarve(t *testing.T) {
	var q Queue[string]
	push(&q, "", "first", 10_000)
	order := serve(&q, 5000)
	push(&q, "", "second", 10_000)
	push(&q, "", "small", 100)
	for range 3 {
		order += " " + serve(&q, 5000)
	}
	if order != "first small first second" {
		t.Fatalf("the order was %s", order)
	}
	for smalls := 0; ; smalls++ {
		push(&q, "", "small", 100)
		if serve(&q, 5000) == "second" {
			break
		}
		if smalls > 200 {
			t.Fatal("small tickets have had twice the large one's cost")
		}
	}
}

func TestAheadIsWhatIsServedFirst(t *testing.T) {
	var q Queue[string]
	for range 10 {
		push(&q, "a", "other", 1000)
	}
	for _, c := range []struct {
		group      string
		cost, want int
	}{{"a", 10, 100}, {"a", 1000, 10_000}, {"a", 5000, 10_000}, {"b", 1000, 1000}, {"b", 50_000, 10_000}} {
		ticket := push(&q, c.group, "mine", c.cost)
		if got := q.Ahead(ticket, c.cost); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
		q.Remove(ticket)
	}
}

func TestQueueKeepsItsAccounts(t *testing.T) {
	var q Queue[string]
	random, tickets := rand.New(rand.NewPCG(1, 2)), make([]Ticket[string], 30)
	for range 10_000 {
		switch ticket, draw := &tickets[random.IntN(len(tickets))], random.IntN(9); {
		case !ticket.Waiting():
			q.Push(ticket, string(rune('a'+random.IntN(4))), 1+random.IntN(1000))
		case draw < 3:
			q.Remove(ticket)
		case draw < 5:
			q.Renew(ticket, 1+random.IntN(1000))
		default:
			serve(&q, 300)
		}
		count, backlog := 0, 0
		for ticket := range q.All() {
			count, backlog = count+1, backlog+ticket.Left()
		}
		if count != q.Len() || backlog != q.backlog || len(q.byName) != len(q.groups) {
			t.Fatalf("%d tickets of cost %d are booked as %d of %d", count, backlog, q.Len(), q.backlog)
		}
	}
}

// saturate keeps w full on a simulated path for d. It returns the bytes carried
// each second, the last flight's time, and the time at the end.
func saturate(w *Throttle, now, d, roundTrip time.Duration, rate int) (int, time.Duration, time.Duration) {
	const cost = 32 << 10
	var flights []Flight
	var landings []time.Duration
	carried, free, took := 0, now, time.Duration(0)
	for end := now + d; now < end || len(flights) > 0; {
		for now < end && w.Fits(cost) {
			free = max(free, now) + cost*time.Second/time.Duration(rate)
			flights, landings = append(flights, w.Send(cost, now)), append(landings, free+roundTrip)
		}
		now, took = landings[0], landings[0]-flights[0].sentAt
		w.Land(flights[0], now, now < end)
		flights, landings = flights[1:], landings[1:]
		carried += cost
	}
	return carried / int(d/time.Second), took, now
}

func TestThrottleFillsAPathWithoutFloodingIt(t *testing.T) {
	var w Throttle
	now := ms
	// The same throttle meets each path in turn.
	for _, path := range []struct {
		roundTrip time.Duration
		rate      int
	}{{ms, 10e6}, {ms, 1e6}, {20 * ms, 100e6}, {100 * ms, 10e6}, {ms, 10e6}} {
		var carried int
		var took time.Duration
		carried, took, now = saturate(&w, now, 20*time.Second, path.roundTrip, path.rate)
		if carried < path.rate*9/10 || took > 400*ms {
			t.Errorf("%+v: %d bytes a second, and a flight takes %v", path, carried, took)
		}
		if d, known := w.Takes(path.rate, now); !known || d < 900*ms || d > 1100*ms {
			t.Errorf("%+v: a second's worth is said to take %v", path, d)
		}
	}
	if _, known := w.Takes(1, now+2*rateLife); known {
		t.Error("an idle throttle claims to know its rate")
	}
}

func TestBreaker(t *testing.T) {
	var b Breaker
	down := errors.New("down")
	expect := func(now time.Duration, want error) {
		t.Helper()
		if got := b.Open(now, 2000*ms); !errors.Is(got, want) {
			t.Fatalf("at %v: got %v", now, got)
		}
	}
	for now := 100 * ms; now <= 2000*ms; now += 100 * ms {
		b.Fail(now, now, down)
		expect(now, nil)
	}
	expect(2100*ms, down)
	expect(3100*ms, nil) // nothing has confirmed it
	b.Fail(3100*ms, 3100*ms, down)
	expect(3100*ms, nil)
	b.Succeed()
	b.Fail(3200*ms, 5200*ms, down)
	expect(5200*ms, down)
	b.Succeed()
	expect(5200*ms, nil)
}

func TestFamilies(t *testing.T) {
	family := func(key string) Family { return FamilyOf("rc:", []byte(key)) }
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"user:1", "user:22:name", true}, {"user:alice", "user:Bob", true}, {"big1", "big2", true},
		{"big1", "small1", false}, {"user:alice", "page:alice", false}, {"app:user:1", "app:page:1", false},
	} {
		if got := family(c.a) == family(c.b); got != c.same {
			t.Errorf("%s and %s: %v", c.a, c.b, got)
		}
	}
	if FamilyOf("one:", []byte("k1")) == FamilyOf("two:", []byte("k1")) {
		t.Error("two namespaces share a family")
	}

	var last LastFamily
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		prefix, key := []string{"rc:", "rc.a:"}[random.IntN(8)/7], make([]byte, random.IntN(5))
		for i := range key {
			key[i] = "a:1"[random.IntN(3)]
		}
		if got, want := last.Of(prefix, key), FamilyOf(prefix, key); got != want {
			t.Fatalf("%s%s is remembered in the family %d, and is in %d", prefix, key, got, want)
		}
	}
}

func TestSizes(t *testing.T) {
	s := new(Sizes)
	expect := func(key uint64, size int, sure bool) {
		t.Helper()
		if gotSize, gotSure := s.Expect(7, key<<32|key); gotSize != size || gotSure != sure {
			t.Fatalf("key %d: got %d, %v", key, gotSize, gotSure)
		}
	}
	expect(1, Guess, false)
	s.Learn(7, 1<<32|1, 100)
	expect(2, 100, true)
	s.Learn(7, 2<<32|2, 800_100)
	expect(2, 800_100, true)
	expect(3, 100_100, false)
	s.Learn(7, 2<<32|2, 0)
	expect(2, 99_905, false)
}

func TestMissesTeachNoSize(t *testing.T) {
	s := new(Sizes)
	missThenExpect := func(misses, size int, sure bool) {
		t.Helper()
		for range misses {
			s.Learn(7, 0, 0)
		}
		if gotSize, gotSure := s.Expect(7, 0); gotSize != size || gotSure != sure {
			t.Fatalf("after %d misses: got %d, %v", misses, gotSize, gotSure)
		}
	}
	missThenExpect(100, Guess, false)
	missThenExpect(10_000, 512, false)
	for range 5 {
		s.Age()
	}
	missThenExpect(0, Guess, false)
	s.Learn(7, 0, 5000)
	missThenExpect(100, 5000, true)
}

func TestTwoKeysOfOnePlaceKeepTheirSizes(t *testing.T) {
	const first, second = 1<<32 | 5, 2<<32 | 5
	s, sizes := new(Sizes), map[uint64]int{}
	for _, step := range []struct {
		hash uint64
		size int
	}{{first, 100_000}, {second, 200_000}, {first, 300_000}, {first, 0}, {second, 400_000}, {first, 500_000}} {
		s.Learn(7, step.hash, step.size)
		sizes[step.hash] = step.size
		for hash, want := range sizes {
			if got, sure := s.Expect(7, hash); sure != (want > 0) || sure && got != want {
				t.Errorf("after %v, key %x: got %d, %v", step, hash, got, sure)
			}
		}
	}
}
