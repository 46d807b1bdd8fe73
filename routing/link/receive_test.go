package link

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// offline is a link without a connection, which takes parts as if to send them.
type offline struct{ *Link }

func newOffline() offline {
	s := new(Server)
	s.Init(context.Background(), "offline", nil, nil, nil)
	l := &Link{server: s, out: make([]byte, 0, bufferSize), cancel: func() {}, flushing: true}
	l.socket = &socket{in: make([]byte, 256), receive: l.receive}
	return offline{l}
}

// launch submits some reads as one part.
func (l offline) launch(deadline time.Duration, reads int) *Part {
	c, p := &Caller{Timeout: time.Hour}, new(Part)
	c.Begin()
	p.Open(c, l.Link, 0, deadline)
	for range reads {
		p.Out = append(p.Out, pingFrame...)
		x := p.Begin()
		x.Cost, x.Replies = flow.CallCost, 1
		p.End(x)
	}
	c.Expect(1)
	p.Submit()
	return p
}

func (l offline) feed(data string) error {
	space, _ := l.socket.Space(0)
	l.socket.Took(copy(space, data), true)
	return l.socket.err
}

// describe joins the replies with commas, and the values of each with spaces.
func describe(p *Part) string {
	var replies []string
	for i := range p.Answered {
		var words []string
		for _, v := range p.Values(i) {
			words = append(words, cmp.Or(map[Kind]string{Nil: "nil", Integer: strconv.FormatInt(v.Int, 10)}[v.Kind], string(v.Bytes)))
		}
		replies = append(replies, strings.Join(words, " "))
	}
	return strings.Join(replies, ",")
}

const (
	stream    = "$4\r\na\r\nb\r\n*4\r\n:-12\r\n*2\r\n$-1\r\n$0\r\n\r\n*0\r\n+OK\r\n*2\r\n:1\r\n-WRONGTYPE no\r\n*-1\r\n"
	described = "a\r\nb,-12 nil  OK,1 WRONGTYPE no,nil"
)

func TestRepliesSplitAtAnyByte(t *testing.T) {
	for cut := range len(stream) {
		l := newOffline()
		p := l.launch(time.Hour, 4)
		must.Equal(t, errors.Join(l.feed(stream[:cut]), l.feed(stream[cut:])), nil)
		must.Equal(t, describe(p), described)
		must.Equal(t, p.Done(), true)
		must.Equal(t, l.unanswered.len(), 0)
	}
}

func TestTimeoutAtAnyByteLeavesTheLinkInStep(t *testing.T) {
	for cut := range len(stream) {
		l := newOffline()
		late, next := l.launch(1, 4), l.launch(time.Hour, 1)
		must.Equal(t, l.feed(stream[:cut]), nil)
		l.review(2, false)
		must.Equal(t, late.Done(), true)
		replies, unfilled := describe(late), slices.Clone(late.unfilled)
		must.Equal(t, l.feed(stream[cut:]+"$4\r\nmine\r\n"), nil)
		must.Equal(t, describe(next), "mine")
		must.Equal(t, describe(late), replies)
		must.Equal(t, string(late.unfilled), string(unfilled))
	}
}

func TestGarbledRepliesAreErrors(t *testing.T) {
	for _, data := range []string{
		"HTTP/1.1 400\r\n", "\r\n", "+OK\n", "$x\r\n", "$-2\r\n", "*9999999999\r\n", "~1\r\n", "%-2\r\n", ":\r\n",
		"+" + string(make([]byte, 255)),
	} {
		l := newOffline()
		l.launch(time.Hour, 1)
		if err := l.feed(data); !errors.Is(err, ErrProtocol) {
			t.Errorf("%q: got %v", data, err)
		}
	}
	must.Equal(t, newOffline().feed("+OK\r\n"), errUnasked)
}

func TestLinkQueueIsBounded(t *testing.T) {
	l := newOffline()
	for range maxWaiting {
		l.waiting.Push(new(flow.Ticket[*Part]), "", 1)
	}
	p := l.launch(time.Hour, 1)
	must.Equal(t, p.Done() && p.Sent == 0, true)
	must.Equal(t, errors.Is(p.Withheld, ErrOverloaded), true)
}

// FuzzReplies checks that the parser finds the same boundary however the bytes
// are split.
func FuzzReplies(f *testing.F) {
	f.Add([]byte(stream), uint8(3))
	f.Add([]byte("*2\r\n*1\r\n$3\r\nabc\r\n-ERR x\r\n"), uint8(13))
	f.Fuzz(func(t *testing.T, data []byte, cut uint8) {
		var once, twice parser
		used, whole, err := once.replies(data, &flight{replies: 1})
		split := &flight{replies: 1}
		gotUsed, gotWhole, gotErr := twice.replies(data[:min(int(cut), len(data))], split)
		if !gotWhole && gotErr == nil {
			var more int
			more, gotWhole, gotErr = twice.replies(data[gotUsed:], split)
			gotUsed += more
		}
		must.Equal(t, gotUsed, used)
		must.Equal(t, gotWhole, whole)
		must.Equal(t, gotErr, err)
	})
}
