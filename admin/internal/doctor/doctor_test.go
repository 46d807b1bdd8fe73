package doctor

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// The faults that real servers can be given are in cmd/rcctl's scripts.

func found[T any](facts T, check func(T, *findings)) string {
	f := &findings{report: &Report{}}
	check(facts, f)
	var texts []string
	for _, finding := range f.report.GetFindings() {
		texts = append(texts, fmt.Sprint(finding.GetSubject(), " ", finding.GetSeverity()))
	}
	return strings.Join(texts, ", ")
}

func TestLogins(t *testing.T) {
	for listener, want := range map[string]string{
		"127.0.0.1:1": "", "tls:[::1]:1": "", "localhost:1": "", "unix:a.sock": "",
		":1": "a SEVERITY_WARNING", "[::]:1": "a SEVERITY_WARNING", "10.0.0.1:1": "a SEVERITY_WARNING", "cache.example:1": "a SEVERITY_WARNING",
		"192.0.2.1:1": "a SEVERITY_ERROR", "tls:[2001:db8::1]:1": "a SEVERITY_ERROR",
	} {
		p := Process{Name: "a", OpenListeners: []string{listener}, AuthRequired: func(namespace string) bool { return namespace == "closed" }}
		if got := found(p, checkLogins); got != want {
			t.Errorf("%s: got %q, want %q", listener, got, want)
		}
		if p.OpenListeners[0] = "closed=" + listener; found(p, checkLogins) != "" {
			t.Errorf("%s is reported although logins are required", listener)
		}
	}
}

func TestClocksBlameTheOddOneOut(t *testing.T) {
	now := time.Now()
	c := Cluster{
		Nodes: []Node{
			{Name: "asker"},
			{Name: "right", Clock: Clock{Ahead: time.Minute}},
			{Name: "slow to answer", Clock: ReadClock(now, now.Add(time.Minute+10*time.Second), now.Add(10*time.Second))},
		},
		Backends: []Backend{{Redis: &Redis{Masters: []Master{{Addr: "good", Clock: &Clock{Ahead: time.Minute}}, {Addr: "fast", Clock: &Clock{Ahead: time.Hour}}}}}},
	}
	if got, want := found(c, checkClocks), "asker SEVERITY_WARNING, fast SEVERITY_WARNING"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRedis6CallsListpacksZiplists(t *testing.T) {
	m := Master{Addr: "r", Config: map[string]string{"hash-max-ziplist-value": "64", "hash-max-ziplist-entries": "128"}}
	if got := found([]Master{m}, checkListpack); got != "r SEVERITY_WARNING" {
		t.Errorf("got %q", got)
	}
}

func TestAFullRedisIsFineIfItCanEvict(t *testing.T) {
	for keyspace, want := range map[string]string{"keys=100,expires=90,avg_ttl=1": "r SEVERITY_NOTE", "keys=100,expires=5,avg_ttl=1": "r SEVERITY_WARNING"} {
		m := Master{Addr: "r", Info: map[string]string{"maxmemory_policy": "volatile-lru", "maxmemory": "1000", "used_memory": "990", "db2": keyspace}}
		if got := found([]Master{m}, checkEviction); got != want {
			t.Errorf("%s: got %q, want %q", keyspace, got, want)
		}
	}
}
