package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

const sample = `etcd: etcd-0:2379,etcd-1:2379
Redis: [redis://a:6379, redis://b:6379]
pprof: yes
listen: [127.0.0.1:1]
settings:
  max-connections: 20000
namespaces:
  Sessions:
    listen: 127.0.0.1:2, unix:/s
    redis: rediss://sessions:6379
    redis_password_file: /run/secrets/sessions
    settings:
      max_value_size: 1MiB
`

func TestAFileGivesFlagsSettingsAndNamespaces(t *testing.T) {
	o, err := parse("--node a", map[string]string{"REDCOUCH_CONFIG": "f", "f": sample, "REDCOUCH_ETCD": "other:1", "REDCOUCH_HTTP": "h:1"})
	if err != nil {
		t.Fatal(err)
	}
	own := o.stores.of("Sessions")
	got := fmt.Sprintln(o.node.Node, o.node.HTTP, o.node.Etcd.Endpoints, o.stores.shared().urls, o.node.Pprof, o.node.Listen, own.urls, own.password.file, o.file.settings)
	want := "a h:1 [etcd-0:2379 etcd-1:2379] redis://a:6379,redis://b:6379 true [127.0.0.1:1 Sessions=127.0.0.1:2 Sessions=unix:/s] " +
		"rediss://sessions:6379 /run/secrets/sessions map[Sessions/max_value_size:1MiB max_connections:20000]\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestAWrongFileIsNamedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing\n":                         "f: it is empty",
		"pprof: true\n  http: x\n":            "line 2",
		"pprof: true\nreddis: x\n":            `line 2: the key "reddis" is unknown`,
		"auth_required: true\n":               `line 1: auth_required is a setting; indent it`,
		"redis:\n":                            `line 1: "redis" has no value`,
		"etcd: ''\n":                          "line 1: etcd needs a value",
		"node: b\n":                           "line 1: node is on the command line too",
		"http: [a, b]\n":                      "line 1: http takes one value",
		"\npprof: perhaps\n":                  "line 2: pprof: ",
		"redis: a\nREDIS: b\n":                "line 2: redis is given twice",
		"pprof: true\n---\nhttp: x\n":         "line 2: a second document",
		"settings:\n  max_value_size: huge\n": "line 2: max_value_size takes",
		"settings:\n  auth_requierd: true\n":  "line 2: ",
		"namespaces:\n  a/b: {listen: x}\n":   `line 2: "a/b" is no name`,
		"namespaces:\n  a:\n    etcd: x\n":    "line 3: etcd is for the whole gateway",
		"namespaces:\n  a:\n    settings:\n":  `line 3: "settings" has no value`,
		"\n\nlisten: notls:x:1\n":             "f: line 3: --listen",
		"namespaces:\n  a:\n    settings:\n      log_level: info\n": "line 4: ",
	} {
		if _, err := parse("--node a --config f", map[string]string{"f": text}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAFileIsFollowedWholeOrNotAtAll(t *testing.T) {
	text, failure := sample, error(nil)
	s := sources{args: []string{"--config", "f"}, readFile: func(string) (string, error) { return text, failure }}
	o, err := s.parse()
	if err != nil {
		t.Fatal(err)
	}
	current := follow(s, o.file)
	next := func(want string) {
		t.Helper()
		f := current()
		if got := fmt.Sprint(f.Settings["max_connections"], " ", f.Settings["Sessions/max_value_size"], " ", f.Restart, " ", f.Err != nil); got != want {
			t.Fatalf("got %s (%v), want %s", got, f.Err, want)
		}
	}
	next("20000 1MiB [] false")
	text, _, _ = strings.Cut(sample, "settings:") // valid, but half written
	next("20000 1MiB [] false")
	text = strings.NewReplacer("20000", "5", "127.0.0.1:2", "127.0.0.1:3").Replace(sample)
	next("20000 1MiB [] false")
	next("5 1MiB [Sessions/listen] false")

	for _, text = range []string{"", strings.NewReplacer("20000", "6", "1MiB", "big").Replace(sample)} {
		current()
		next("5 1MiB [Sessions/listen] true")
	}
	text, failure = "", errors.New("gone")
	current()
	next("5 1MiB [Sessions/listen] true")
	text, failure = sample, nil
	current()
	next("20000 1MiB [] false")
}
