package routing

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/link"
)

// budget is a Room of a fixed size.
type budget struct{ free atomic.Int64 }

func (*budget) Foresee(int) bool  { return true }
func (*budget) Lend(n int) []byte { return make([]byte, n) }

func (b *budget) Arrive(n int) bool {
	if b.free.Add(-int64(n)) < 0 {
		b.free.Add(int64(n))
		return false
	}
	return true
}

func TestTransactionsAndArguments(t *testing.T) {
	r := reach(t, harness.StartRedis(t).URL())
	b := &Batch{Timeout: harness.Patience}
	b.Write("p:", []byte("k"))
	b.Command("RPUSH", 4)
	b.Int(math.MinInt64)
	b.Uint(math.MaxUint64)
	b.Hex([]byte{0, 0xfe})
	b.Bytes([]byte("\r\n"))
	b.Command("LRANGE", 2)
	b.Int(0)
	b.Int(-1)
	b.Keyless("PING")
	for _, name := range []string{"STRLEN", "NOSUCH"} {
		b.Read("p", []byte(":k"))
		b.Command("EXISTS", 0)
		b.Command(name, 0)
	}
	add(b, "LLEN p:k")
	r.Do(b)
	must.Equal(t, describe(b), "4 -9223372036854775808 18446744073709551615 00fe \r\n PONG,WRONGTYPE,ERR,4")
}

func TestMalformedCallNeverReachesALink(t *testing.T) {
	defer func() { must.Equal(t, recover() != nil, true) }()
	var b Batch
	b.Write("", []byte("k"))
	b.Command("SET", 1)
	new(Router).Do(&b)
}

func TestUnknownScriptIsSentInOrder(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	script := NewScript("return redis.call('APPEND', KEYS[1], ARGV[1])")
	b := &Batch{Timeout: harness.Patience}
	for range 2 {
		command(t, server, "SCRIPT", "FLUSH")
		b.Reset()
		expect(t, r, "OK", "SET k a")
		for i, arg := range []string{strings.Repeat("b", 8192), "c"} {
			b.Write("", []byte("k"))
			b.Script(script, 1)
			if b.Bytes([]byte(arg)); i > 0 {
				b.Join(i - 1)
			}
		}
		add(b, "+STRLEN k")
		r.Do(b)
		must.Equal(t, describe(b), "8193,8194,8194")
	}
	must.Equal(t, stat(t, server, "cmdstat_eval:calls="), 2)
}

// expectLinks outwaits the spare link that a Redis gets when a busy machine makes it late.
func expectLinks(t *testing.T, r *Router, want int) {
	t.Helper()
	until(t, fmt.Sprint(want, " links"), func() bool { return len(slices.Collect(r.table.Load().masters[0].links.Links())) == want })
}

func TestValuesOfEverySize(t *testing.T) {
	r := reach(t, harness.StartRedis(t).URL())
	random := rand.NewChaCha8([32]byte{1})
	b := &Batch{Timeout: harness.Patience}
	for _, size := range []int{0, 1, maxCopied, maxCopied + 1, 16<<10 + 1, 64<<10 - 20, 100 << 10, link.LargeCost + 1, 8 << 20} {
		value := make([]byte, size)
		_, _ = random.Read(value)
		b.Reset()
		for i, argument := range []func([]byte){b.Bytes, b.Hex, func(p []byte) { b.Prefixed([]byte("head"), p) }} {
			b.Write("k", []byte(strconv.Itoa(i)))
			b.Command("SET", 1)
			argument(value)
		}
		r.Do(b)
		if run(r, harness.Patience, "GET k0", "GET k1", "GET k2") != fmt.Sprintf("%s,%x,head%[1]s", value, value) {
			t.Fatalf("a value of %d bytes came back changed", size)
		}
	}
	expectLinks(t, r, 2)
}

func TestRoom(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	medium := strings.Repeat("m", 100)
	expect(t, r, "1000000,OK,OK", "SETRANGE big 999999 x", "SET medium "+medium, "SET kept "+medium)

	room := &budget{}
	room.free.Store(100)
	b := &Batch{Timeout: harness.Patience, Room: room}
	for _, line := range []string{"GET big", "GET medium", "GETDEL kept"} {
		add(b, line)
	}
	r.Do(b)
	must.Equal(t, describe(b), fmt.Sprintf("noroom(1000000),%s,%[1]s", medium))

	// In a transaction only the reads at the end can be dropped.
	b.Reset()
	add(b, "GETSET medium "+medium)
	add(b, "+GET medium")
	r.Do(b)
	must.Equal(t, describe(b), medium+",noroom(100)")
}

func TestCallersShareOneLink(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	expect(t, r, "OK", "SET first 1")
	var callers sync.WaitGroup
	for caller := range 50 {
		callers.Go(func() {
			b := &Batch{Timeout: harness.Patience}
			key := strconv.Itoa(caller)
			for i := 1; i <= 100; i++ {
				b.Reset()
				add(b, "INCR "+key)
				add(b, "+GET "+key)
				add(b, "GETSET name"+key+" "+key)
				r.Do(b)
				want := fmt.Sprintf("%d,%[1]d,%s", i, key)
				if got := describe(b); got != want && i > 1 {
					t.Errorf("got %s, want %s", got, want)
					return
				}
			}
		})
	}
	callers.Wait()
	expectLinks(t, r, 1)

	shard, timed := r.Shards()[0], uint64(0)
	for _, n := range shard.Latency.Counts {
		timed += n
	}
	must.Equal(t, [...]uint64{shard.Calls, timed, shard.Errors, shard.Redirects}, [...]uint64{15001, 15001, 0, 0})
}

// reused is a Room that lends the same memory each time.
type reused struct {
	budget
	memory [4 << 10]byte
}

func (r *reused) Lend(int) []byte { return r.memory[:] }

var key = []byte("key")

// mixedBatch is one round of the traffic that a gateway makes.
func mixedBatch(r *Router, b *Batch, script *Script) {
	b.Reset()
	b.Write("rc:", key)
	b.Script(script, 1)
	b.Uint(1 << 40)
	b.Read("rc:", key)
	b.Join(0)
	b.Expect(0)
	b.Command("HMGET", 2)
	b.String("d")
	b.String("f")
	r.Do(b)
}

const setScript = "return redis.call('HSET', KEYS[1], 'd', ARGV[1])"

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	r := reach(t, harness.StartRedis(t).URL())
	b, script := &Batch{Timeout: harness.Patience}, NewScript(setScript)
	b.Room = new(reused)
	// The average is rounded down, which leaves out a refresh of the topology.
	must.Equal(t, testing.AllocsPerRun(5000, func() { mixedBatch(r, b, script) }), 0)
	must.Equal(t, describe(b), "0,1099511627776 nil")
}

func BenchmarkDo(bench *testing.B) {
	r, script := reach(bench, harness.StartRedis(bench).URL()), NewScript(setScript)
	bench.SetParallelism(25)
	bench.ReportAllocs()
	bench.ResetTimer()
	bench.RunParallel(func(pb *testing.PB) {
		for b := new(Batch); pb.Next(); {
			mixedBatch(r, b, script)
		}
	})
}

func TestCallThatTimedOutInTheQueueIsNeverSent(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	// A link that has had no reply for a while keeps the write in its queue.
	server.Signal(syscall.SIGSTOP)
	must.Equal(t, run(r, 2*brief, "GET k"), "notrun")
	got := run(r, brief, "INCR k")
	server.Signal(syscall.SIGCONT)
	must.Equal(t, got, "notrun")
	expect(t, r, "nil", "GET k")
}

func TestLateRepliesAreDropped(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	expect(t, r, "OK,OK", "SET late late", "SET mine mine")

	server.Signal(syscall.SIGSTOP)
	b := &Batch{Timeout: brief}
	for _, line := range []string{"GET late", "INCR k", "+INCR k"} {
		add(b, line)
	}
	r.Do(b)
	server.Signal(syscall.SIGCONT)
	must.Equal(t, describe(b), "notrun,unknown,unknown")

	b.Reset()
	b.Timeout = harness.Patience
	add(b, "GET mine")
	add(b, "GET k")
	r.Do(b)
	must.Equal(t, describe(b), "mine,2")
}

func TestTimeoutInTheMiddleOfARequest(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	value := make([]byte, 64<<20) // more than the kernel buffers
	set := func(b *Batch, value []byte) string {
		b.Write("", []byte("k"))
		b.Command("SET", 1)
		b.Bytes(value)
		r.Do(b)
		return describe(b)
	}
	must.Equal(t, set(&Batch{Timeout: harness.Patience}, value[:2*link.LargeCost]), "OK")

	server.Signal(syscall.SIGSTOP)
	got := set(&Batch{Timeout: 3 * brief}, value)
	server.Signal(syscall.SIGCONT)
	must.Equal(t, got, "unknown")
	expect(t, r, strconv.Itoa(2*link.LargeCost), "STRLEN k")
	must.Equal(t, set(&Batch{Timeout: harness.Patience}, value[:2*link.LargeCost]), "OK")
}

func TestLostConnectionRepeatsReadsButNoWrite(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	expect(t, r, "OK", "SET r value")
	// BLPOP holds up the calls behind it until the connection is cut.
	replies := make(chan string)
	go func() { replies <- run(r, harness.Patience, "INCR done", "BLPOP list 0", "INCR w", "GET r") }()
	until(t, "the calls to reach Redis", func() bool { return stat(t, server, "blocked_clients:") == 1 })
	command(t, server, "CLIENT", "KILL", "TYPE", "normal")
	must.Equal(t, <-replies, "1,unknown,unknown,value")
	expect(t, r, "1,nil", "GET done", "GET w")
}

func TestCloseThatComesWithTheLastReplyIsNoticed(t *testing.T) {
	r := reach(t, harness.StartRedis(t).URL())
	for i := range 5 {
		b := &Batch{Timeout: harness.Patience}
		b.Write("", nil)
		b.Keyless("QUIT")
		expect(t, r, "nil", "GET first")
		used := linkOf(r.table.Load().masters[0])
		r.Do(b)
		must.Equal(t, describe(b), "OK")
		until(t, "the link to notice", used.Dead)
		expect(t, r, strconv.Itoa(i+1), "INCR k")
	}
}

func TestCloseEndsCallsInFlight(t *testing.T) {
	server := harness.StartRedis(t)
	r := reach(t, server.URL())
	replies := make(chan string)
	go func() { replies <- run(r, harness.Patience, "BLPOP list 0", "GET k") }()
	until(t, "the calls to reach Redis", func() bool { return stat(t, server, "blocked_clients:") == 1 })
	must.Succeed(t, r.Close())
	must.Equal(t, <-replies, "unknown,notrun")
	expect(t, r, "notrun", "INCR k")
	must.Equal(t, ping(r) != nil, true)
}
