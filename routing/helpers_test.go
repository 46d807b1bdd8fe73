package routing

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/topology"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// brief is the timeout of calls that are meant to run into it.
const brief = 300 * time.Millisecond

func open(t testing.TB, cfg topology.Config) *Router {
	t.Helper()
	r, err := Open(cfg)
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, r.Close()) })
	return r
}

func ping(r *Router) error {
	return r.EachMaster(context.Background(), func(ctx context.Context, m Master) error { return m.Client.Ping(ctx).Err() })
}

// reach returns a Router that knows its topology.
func reach(t testing.TB, urls ...string) *Router {
	t.Helper()
	r := open(t, topology.Config{URLs: urls})
	harness.Eventually(t, "Redis to answer", func() error { return ping(r) })
	return r
}

// add appends a call such as "INCRBY key 2". Only GET and STRLEN are reads. A
// call that begins with + joins the one before it.
func add(b *Batch, line string) {
	line, joined := strings.CutPrefix(line, "+")
	if joined {
		defer b.Join(len(b.calls) - 1)
		defer b.Expect(0)
	}
	words := strings.Fields(line)
	if words[0] == "GET" || words[0] == "STRLEN" {
		b.Read("", []byte(words[1]))
	} else {
		b.Write("", []byte(words[1]))
	}
	b.Command(words[0], len(words)-2)
	for _, arg := range words[2:] {
		b.String(arg)
	}
}

// run does the calls as one batch and describes the replies.
func run(r *Router, timeout time.Duration, lines ...string) string {
	b := &Batch{Timeout: timeout}
	for _, line := range lines {
		add(b, line)
	}
	r.Do(b)
	return describe(b)
}

func expect(t testing.TB, r *Router, want string, lines ...string) {
	t.Helper()
	must.Equal(t, run(r, harness.Patience, lines...), want)
}

// describe joins the replies with commas, and the values of each with spaces.
func describe(b *Batch) string {
	replies := make([]string, len(b.calls))
	for i := range replies {
		var words []string
		switch reply := b.Reply(i); reply.Outcome {
		case Answered:
			for _, v := range reply.Values {
				words = append(words, [...]string{Nil: "nil", Integer: strconv.FormatInt(v.Int, 10), Text: string(v.Bytes)}[v.Kind])
			}
		case Refused:
			words = strings.Fields(reply.Err.Error())[:1]
		case NoRoom:
			words = []string{fmt.Sprintf("noroom(%d)", reply.Need)}
		case NotRun:
			words = []string{"notrun"}
		case Unjoined:
			words = []string{"unjoined"}
		case Unknown:
			words = []string{"unknown"}
		}
		replies[i] = strings.Join(words, " ")
	}
	return strings.Join(replies, ",")
}

// stat returns the number that follows prefix in the server's INFO, or 0.
func stat(t testing.TB, server *harness.Redis, prefix string) int {
	t.Helper()
	info, err := server.Client.Info(context.Background(), "everything").Result()
	must.Succeed(t, err)
	match := regexp.MustCompile(regexp.QuoteMeta(prefix) + `(\d+)`).FindStringSubmatch(info)
	if match == nil {
		return 0
	}
	n, err := strconv.Atoi(match[1])
	must.Succeed(t, err)
	return n
}

// linkOf returns the link that a small call to n takes.
func linkOf(n *node) *link.Link {
	l, _ := n.links.LinkFor(false, true, link.Now())
	return l
}

func until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	harness.Eventually(t, what, func() error {
		if !holds() {
			return fmt.Errorf("still waiting for %s", what)
		}
		return nil
	})
}

func command(t testing.TB, server *harness.Redis, words ...any) {
	t.Helper()
	must.Succeed(t, server.Client.Do(context.Background(), words...).Err())
}
