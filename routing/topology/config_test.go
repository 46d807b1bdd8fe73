package topology

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestURLs(t *testing.T) {
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{URLs: []string{" REDIS://a/ ", "redis://a:6379"}}, "[a:6379] :/0 : "},
		{Config{URLs: []string{"redis://u:p%2Cq@[::1]:7000/3", "redis://b?mode=cluster"}}, "[[::1]:7000 b:6379] u:p,q/3 : cluster"},
		{
			Config{URLs: []string{"redis://u:old@a?master=m&sentinel_user=s"}, Password: func() string { return "new" }, SentinelPassword: func() string { return "w" }},
			"[a:6379] u:new/0 s:w sentinelm",
		},
	} {
		got, err := c.cfg.Target()
		must.Equal(t, err, nil)
		must.Equal(t, fmt.Sprintf("%s %s:%s/%d %s:%s %s%s", got.seeds, got.Data.User, got.Data.Password(), got.database,
			got.sentinel.User, got.sentinel.Password(), got.mode, got.masterName), c.want)
	}
}

func TestWrongURLsAreExplainedWithoutTheSecret(t *testing.T) {
	for urls, want := range map[string]string{
		"":                                 "must begin with redis://",
		"hunter2@a:6379":                   "must begin with redis://",
		"http://:hunter2@a":                "must begin with redis://",
		"redis://:hunter2@":                "names no host",
		"redis://:hunter2@a:70000":         "port outside",
		"redis://:hunter2@a:x":             "not of the form",
		"redis://u:hunter2/x@a":            "not of the form",
		"redis://u:hunter2%zz@a":           "not of the form",
		"redis://u:12#hunter2@a":           "not of the form",
		"redis://u:12?hunter2@a":           "unknown option",
		"redis://u:12/hunter2@a":           "not a database number",
		"redis://u:12,hunter2@a":           "place 2 must begin",
		"redis://hunter2@a":                "user but no password",
		"redis://a?password=hunter2":       "unknown option",
		"redis://a?master=hunter2%":        "malformed options",
		"redis://a?mode=hunter2":           "not single, cluster or sentinel",
		"redis://a?mode=single,redis://b":  "takes one Redis URL",
		"redis://a?mode=single&master=m":   "only with mode=sentinel",
		"redis://a,rediss://b":             "another scheme",
		"redis://:hunter2@a,redis://:x@b":  "another password",
		"redis://:hunter2@a?server_name=b": "use rediss://",
	} {
		_, err := (Config{URLs: strings.Split(urls, ",")}).Target()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want an error with %q and no password", urls, err, want)
		}
	}
	if _, err := (Config{URLs: []string{"redis://a"}, TLS: func() *tls.Config { return nil }}).Target(); err == nil {
		t.Error("TLS options were ignored for a plain URL")
	}
	if _, err := (Config{}).Target(); err == nil {
		t.Error("a Config without URLs was accepted")
	}
}

func TestResolve(t *testing.T) {
	for addr, want := range map[string]string{
		"b:2": "b:2", ":2": "a:2", "::1:2": "[::1]:2", "[::1]:2": "[::1]:2", "?:2": "", "b": "",
	} {
		must.Equal(t, Resolve(addr, "a:1"), want)
	}
}
