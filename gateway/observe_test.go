package gateway_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestCountersAgreeWithMemcached(t *testing.T) {
	s := start(t)
	s.Set(func(s *gateway.Settings) { s.MaxValueSize = 1 << 20 })
	// memcached counts a new item for an incr while anything else refers to the
	// old one: an unsent reply, or its LRU thread. So the reads come later.
	script := "set a 0 0 1\r\n1\r\nadd a 0 0 1\r\n2\r\nadd b 0 0 1\r\nx\r\nreplace c 0 0 1\r\nx\r\nappend b 0 0 1\r\ny\r\n" +
		"incr a 1\r\nincr c 1\r\nincr b 1\r\ndecr a 1\r\ndecr c 1\r\ndecr c 1\r\n" +
		"get a b c\r\ngets c\r\nmg a v\r\ngat 100 a c\r\ntouch a 100\r\ntouch c 100\r\n" +
		"cas a 0 0 1 999999\r\nx\r\ncas c 0 0 1 1\r\nx\r\ndelete b\r\ndelete b\r\ndelete b\r\n" +
		gatewaytest.SetCommand("huge", strings.Repeat("v", 2<<20)) + "flush_all\r\nmn\r\n"
	run := func(c *gatewaytest.Conn) map[string]string {
		c.Send(script)
		for line := ""; line != "MN"; {
			line = c.Line()
		}
		return c.Stats("")
	}
	got, want := run(s.Dial()), run(gatewaytest.Dial(t, harness.StartMemcached(t, "-o", "no_lru_maintainer").Addr))
	for _, name := range strings.Fields(`cmd_get cmd_set cmd_touch cmd_flush get_hits get_misses delete_hits delete_misses
		incr_hits incr_misses decr_hits decr_misses cas_hits cas_misses cas_badval touch_hits touch_misses
		store_too_large store_no_memory total_items auth_cmds auth_errors evictions pointer_size accepting_conns`) {
		if got[name] != want[name] || got[name] == "" {
			t.Errorf("%s is %q, and %q on memcached", name, got[name], want[name])
		}
	}
	if want := strconv.Itoa(len(script + "stats \r\n")); got["bytes_read"] != want {
		t.Errorf("bytes_read is %s, want %s", got["bytes_read"], want)
	}
}

func TestStatsGroups(t *testing.T) {
	c := gatewaytest.Start(t, gateway.Config{Version: "1.2 beta"}).Dial()
	c.Set("k", "v")
	for group, want := range map[string]map[string]string{
		"": {
			"version": `1\.6\.\d+`, "redcouch_version": `1\.2_beta`, "rusage_user": `\d+\.\d{6}`, "pid": strconv.Itoa(os.Getpid()),
			"curr_items": "1", "curr_connections": "1", "bytes": `[1-9]\d*`,
		},
		"settings": {"item_size_max": "20971520", "maxconns": "16384", "flush_enabled": "yes"},
		"conns":    {"1:addr": "tcp:" + c.LocalAddr().String(), "1:state": "conn_parse_cmd"},
		"slabs":    {"active_slabs": "1", "1:used_chunks": "1"},
		"sizes":    {"sizes_status": "disabled"},
		"items":    {"items:1:number": "1"},
	} {
		got := c.Stats(group)
		for name, pattern := range want {
			if !regexp.MustCompile("^" + pattern + "$").MatchString(got[name]) {
				t.Errorf("stats %s: %s is %q, want %s", group, name, got[name], pattern)
			}
		}
	}
	c.Expect("stats nonsense\r\n", "ERROR\r\n")
}

func TestStatsResetLeavesTotals(t *testing.T) {
	s := start(t)
	c := s.Dial()
	c.Expect("get a b\r\nstats reset\r\nget c\r\n", "END\r\nRESET\r\nEND\r\n")
	stats := c.Stats("")
	if stats["cmd_get"] != "1" || stats["curr_connections"] != "1" || stats["bytes_written"] != "12" || s.Counter("cmd_get") != 3 {
		t.Errorf("after a reset the total is %d, and stats are %v", s.Counter("cmd_get"), stats)
	}
	get, timed := s.Operations()[0], uint64(0)
	for _, n := range get.Latency.Counts {
		timed += n
	}
	if get.Verb != "get" || get.Results["not_found"] != 3 || timed != 3 || len(get.Latency.Counts) != len(get.Latency.Bounds)+1 {
		t.Errorf("operations: %+v", get)
	}
}

func TestNamespacesPastTheFirstHundredAreSummed(t *testing.T) {
	s := start(t)
	ann := gateway.User{Name: "ann"}
	for i := range 103 {
		ann.Namespaces = append(ann.Namespaces, fmt.Sprintf("n%03d", i))
	}
	ann = gatewaytest.WithPassword(t, ann, "secret")
	s.Change(func(s *gateway.Snapshot) { s.Users, s.Settings.AuthRequired = []gateway.User{ann}, true })
	c := packet.Dial(t, s.Addr)
	c.Login("ann", "secret")
	visit := func(namespace string) {
		c.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: namespace})
		c.Expect(1, packet.Packet{Opcode: packet.Get, Key: "k"})
	}
	operations := func() map[string]uint64 {
		byName := map[string]uint64{}
		for _, n := range s.Namespaces() {
			byName[n.Name] = n.Counters[0].Total
		}
		return byName
	}
	for _, namespace := range ann.Namespaces {
		visit(namespace)
	}
	if got := operations(); len(got) != 101 || got["n099"] != 1 || got["(other)"] != 3 {
		t.Errorf("operations: %v", got)
	}

	// A namespace that is gone makes way, and the sum does not fall.
	ann.Namespaces = ann.Namespaces[1:]
	s.SetUsers(ann)
	visit("n102")
	if got := operations(); len(got) != 101 || got["n000"] != 0 || got["n102"] != 1 || got["(other)"] != 3 {
		t.Errorf("operations without n000: %v", got)
	}
}

func TestEveryCounterIsDocumented(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "limits.md"))
	if err != nil {
		t.Fatal(err)
	}
	for name := range start(t).Dial().Stats("") {
		if !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("docs/limits.md lacks %s", name)
		}
	}
}

func TestKeyWithATenthOfTheTrafficIsHottest(t *testing.T) {
	s := start(t)
	var line strings.Builder
	for i := range 50_000 {
		if i%10 == 0 {
			line.WriteString(" hot")
		} else {
			fmt.Fprintf(&line, " cold%d", i)
		}
	}
	s.Dial().Expect("get"+line.String()+"\r\n", "END\r\n")
	keys := s.HotKeys()
	if top := keys[0]; top.Key != "hot" || top.Namespace != "default" || top.Share < 0.06 || top.Share > 0.14 || len(keys) > 100 {
		t.Errorf("the first of %d keys is %+v", len(keys), top)
	}
}

func TestSlowLogKeepsTheLatest(t *testing.T) {
	s := start(t)
	s.Set(func(s *gateway.Settings) { s.SlowlogThreshold = time.Hour })
	c := s.Dial()
	c.Lacks("quick")
	if log := s.SlowLog(); len(log) != 0 {
		t.Fatalf("slow log: %+v", log)
	}
	s.Set(func(s *gateway.Settings) { s.SlowlogThreshold = 1 })
	for i := range 200 {
		c.Set(fmt.Sprint("k", i), "secret")
	}
	log := s.SlowLog()
	if len(log) != 128 || log[0].Key != "k199" || log[127].Key != "k72" || log[0].Size != 6 || log[0].Verb != "set" {
		t.Errorf("%d entries, from %+v", len(log), log[0])
	}
}

func TestMonitorFiltersAndDrops(t *testing.T) {
	s := start(t)
	ctx, cancel := context.WithCancel(t.Context())
	events := s.Monitor(ctx, gateway.Filter{Verb: "get", KeyPrefix: "user:"})
	elsewhere := s.Monitor(t.Context(), gateway.Filter{Namespace: "other"})
	c := s.Dial()
	c.Set("user:1", "value")
	c.Lacks("other")
	c.Has("user:1", "value")
	if e := <-events; e.Key != "user:1" || e.Verb != "get" || e.Result != "ok" || e.Size != 5 || e.Remote != c.LocalAddr().String() {
		t.Errorf("event: %+v", e)
	}

	// Nobody reads the events, and the get is served all the same.
	c.Expect("get"+strings.Repeat(" user:2", 3000)+"\r\n", "END\r\n")
	kept := len(events)
	for range kept {
		<-events
	}
	c.Lacks("user:3")
	if e := <-events; e.Key != "user:3" || e.Dropped == 0 || int(e.Dropped)+kept != 3000 {
		t.Errorf("after %d events: %+v", kept, e)
	}

	cancel()
	for e := range events {
		t.Errorf("after the end: %+v", e)
	}
	s.Close()
	for e := range elsewhere {
		t.Errorf("from another namespace: %+v", e)
	}
}

func TestLogsHoldNoRawBytesOrSecrets(t *testing.T) {
	var log strings.Builder
	s := gatewaytest.Start(t, gateway.Config{Logger: hclog.New(&hclog.LoggerOptions{Output: &log})})
	s.Set(func(s *gateway.Settings) { s.LogLevel, s.AuthRequired = hclog.Trace, true })
	s.SetUsers(gatewaytest.WithPassword(t, gateway.User{Name: "ann"}, "secret-1"))
	c := s.Dial()
	c.Expect(gatewaytest.SetCommand("auth", "secret-1 ann"), "CLIENT_ERROR authentication failure\r\n")
	c.Login("ann", "secret-1").Set("k", "secret-2")
	c.Expect("mg G1sySgpmb3JnZWQ= b\r\n", "EN\r\n") // ESC [2J, a line feed, "forged"
	s.Close()
	text := log.String()
	if strings.Contains(text, "secret") || strings.Contains(text, "\x1b") || !strings.Contains(text, `x1b[2J`) || !strings.Contains(text, "login failed") {
		t.Errorf("log:\n%s", text)
	}
}
