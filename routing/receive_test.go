package routing

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"
)

var offlineRouter = &Router{ctx: context.Background()}

// offlineLink returns a link without a socket, which takes calls as if to send them.
func offlineLink() *link {
	return &link{node: newNode(offlineRouter, "offline"), out: make([]byte, 0, bufferSize), cancel: func() {}}
}

// launch puts the calls in flight on l, as one sub-batch.
func launch(l *link, deadline time.Duration, lines ...string) *Batch {
	b := &Batch{}
	for _, line := range lines {
		add(b, line)
	}
	b.endCall()
	b.timeout = deadline
	for _, c := range b.calls {
		c.deadline, c.finished, c.runCost = deadline, true, c.cost()
		b.subBatchFor(l, c, 0, 0).add(c)
	}
	if l.submit(b.sent[0]); !b.sent[0].done.Load() {
		l.fill()
	}
	return b
}

func feed(in *inbox, data string) error { return in.took(copy(in.space(), data)) }

func inboxOf(l *link) *inbox { return &inbox{buffer: make([]byte, 256), receive: l.receive} }

const (
	stream    = "$4\r\na\r\nb\r\n*4\r\n:-12\r\n*2\r\n$-1\r\n$0\r\n\r\n*0\r\n+OK\r\n*2\r\n:1\r\n-WRONGTYPE no\r\n*-1\r\n"
	described = "a\r\nb,-12 nil  OK,WRONGTYPE,nil"
)

var fourReads = []string{"GET a", "GET b", "GET c", "GET d"}

func TestRepliesSplitAtAnyByte(t *testing.T) {
	for cut := range len(stream) {
		l := offlineLink()
		b, in := launch(l, time.Hour, fourReads...), inboxOf(l)
		must(t, feed(in, stream[:cut]))
		must(t, feed(in, stream[cut:]))
		equal(t, describe(b), described)
		equal(t, l.unanswered.len(), 0)
	}
}

func TestTimeoutAtAnyByteLeavesTheLinkInStep(t *testing.T) {
	for cut := range len(stream) {
		l := offlineLink()
		late, next, in := launch(l, 1, fourReads...), launch(l, time.Hour, "GET e"), inboxOf(l)
		must(t, feed(in, stream[:cut]))
		l.review(2, false)
		replies, arena := describe(late), slices.Clone(late.sent[0].arena)
		must(t, feed(in, stream[cut:]+"$4\r\nmine\r\n"))
		equal(t, describe(next), "mine")
		equal(t, describe(late), replies)
		equal(t, string(late.sent[0].arena), string(arena))
	}
}

func TestGarbledRepliesAreErrors(t *testing.T) {
	for _, data := range []string{
		"HTTP/1.1 400\r\n", "\r\n", "+OK\n", "$x\r\n", "$-2\r\n", "*9999999999\r\n", "~1\r\n", "%-2\r\n", ":\r\n",
		"+" + string(make([]byte, 255)),
	} {
		l := offlineLink()
		launch(l, time.Hour, "GET a")
		if err := feed(inboxOf(l), data); !errors.Is(err, errProtocol) {
			t.Errorf("%q: got %v", data, err)
		}
	}
	equal(t, feed(inboxOf(offlineLink()), "+OK\r\n"), errUnasked)
}

func TestLinkQueueIsBounded(t *testing.T) {
	l := offlineLink()
	for range maxWaiting {
		l.waiting.Push(&newSubBatch(nil).ticket, "", 1)
	}
	b := launch(l, time.Hour, "INCR a")
	equal(t, describe(b), "notrun")
	equal(t, errors.Is(b.Reply(0).Err, errOverloaded), true)
}

// FuzzReplies checks that the parser finds the same boundary however the bytes
// are split.
func FuzzReplies(f *testing.F) {
	f.Add([]byte(stream), uint8(3))
	f.Add([]byte("*2\r\n*1\r\n$3\r\nabc\r\n-ERR x\r\n"), uint8(13))
	f.Fuzz(func(t *testing.T, data []byte, cut uint8) {
		var once, twice parser
		used, whole, err := once.reply(data, nil)
		gotUsed, gotWhole, gotErr := twice.reply(data[:min(int(cut), len(data))], nil)
		if !gotWhole && gotErr == nil {
			var more int
			more, gotWhole, gotErr = twice.reply(data[gotUsed:], nil)
			gotUsed += more
		}
		equal(t, gotUsed, used)
		equal(t, gotWhole, whole)
		equal(t, gotErr, err)
	})
}
