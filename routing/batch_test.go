package routing

import (
	"bytes"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestJoinedArgumentEvalAndTrimmedReply(t *testing.T) {
	r := reach(t, harness.StartRedis(t).URL())
	for _, size := range []int{3, 100_000} {
		b := &Batch{Timeout: harness.Patience}
		b.Write("", []byte("key"))
		b.Eval("return redis.call('UNLINK', KEYS[1]) * 0")
		b.Command("SET", 2)
		b.Joined([]byte("head"), bytes.Repeat([]byte("x"), size))
		b.String("NX")
		b.Write("", []byte("key"))
		b.Command("GET", 0)
		b.Trim(6)
		r.Do(b)
		equal(t, describe(b), "0 OK,headxx")
		equal(t, b.Reply(1).Values[0].Int, int64(len("head")+size))
	}
}
