package control

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// ask returns the whole reply to a set, or to a get of one key.
func ask(c *gatewaytest.Conn, request string) string {
	c.Send(request)
	lines := []string{c.Line()}
	if strings.HasPrefix(lines[0], "VALUE") {
		lines = append(lines, c.Line(), c.Line())
	}
	return strings.Join(lines, "\r\n") + "\r\n"
}

func TestChangeOfHashTagsBringsNoOlderValueBack(t *testing.T) {
	t.Parallel()
	args, wire := inSharedEtcd(), harness.NewRelay(t)
	a := startNode(t, "a", args...)
	b := startNode(t, "b", append([]string{"--etcd", wire.Forward(sharedEtcd.Addr)}, args[2:]...)...)
	a.awaitNodes("a:serving b:serving")
	wire.Shape(20*time.Millisecond, 0)
	conns := []*gatewaytest.Conn{gatewaytest.Dial(t, a.Addr), gatewaytest.Dial(t, b.Addr)}

	const keys, refusal = 7, "SERVER_ERROR backend unavailable"
	var stored [keys]int
	count := 0
	// round writes a key through one gateway, reads it through the other, and reports a hit.
	round := func() bool {
		count++
		k := count % keys
		key := fmt.Sprintf("{tag}%d", k)
		if reply := ask(conns[count%2], gatewaytest.SetCommand(key, strconv.Itoa(count))); reply == "STORED\r\n" {
			stored[k] = count
		} else if !strings.HasPrefix(reply, refusal) {
			t.Fatalf("a set got %q", reply)
		}
		reply := ask(conns[1-count%2], "get "+key+"\r\n")
		hit := reply == gatewaytest.Hit(key, strconv.Itoa(stored[k]))+"END\r\n"
		if !hit && reply != "END\r\n" && !strings.HasPrefix(reply, refusal) {
			t.Fatalf("after %d was stored, a get gave %q", stored[k], reply)
		}
		return hit
	}

	for _, value := range []string{"false", "true", "false"} {
		must.Be(t, "a set", ask(conns[0], gatewaytest.SetCommand("{tag}quiet", "before "+value)), "STORED\r\n")
		must.Be(t, "a set", ask(conns[0], gatewaytest.SetCommand("untagged", value)), "STORED\r\n")
		changed := make(chan struct{})
		go func() {
			defer close(changed)
			a.Rcctl(t, "", "config", "set", "hash_tags", value)
		}()
		for hits, deadline := 0, time.Now().Add(harness.Patience); hits < 2*keys; {
			hit := round()
			select {
			case <-changed:
				if hits++; !hit {
					hits = 0
				}
			default:
			}
			if time.Now().After(deadline) {
				t.Fatal("keys with a tag are still not served")
			}
		}
		for _, c := range conns {
			must.Be(t, "an item from before the change", ask(c, "get {tag}quiet\r\n"), "END\r\n")
			must.Be(t, "an item without a tag", ask(c, "get untagged\r\n"), gatewaytest.Hit("untagged", value)+"END\r\n")
		}
	}
}
