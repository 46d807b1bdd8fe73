package routing

import (
	"crypto/tls"
	"reflect"
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	for _, c := range []struct {
		cfg  Config
		want target
	}{
		{Config{URLs: []string{" REDIS://a/ ", "redis://a:6379"}}, target{seeds: []string{"a:6379"}}},
		{
			Config{URLs: []string{"redis://u:p%2Cq@[::1]:7000/3", "redis://b"}},
			target{seeds: []string{"[::1]:7000", "b:6379"}, data: login{"u", "p,q", 3}},
		},
		{
			Config{URLs: []string{"redis://u:old@a?master=m&sentinel_user=s"}, Password: "new", SentinelPassword: "w"},
			target{seeds: []string{"a:6379"}, data: login{"u", "new", 0}, sentinel: login{"s", "w", 0}, masterName: "m"},
		},
	} {
		got, err := c.cfg.target()
		must(t, err)
		if !reflect.DeepEqual(*got, c.want) {
			t.Errorf("%q: got %+v, want %+v", c.cfg.URLs, *got, c.want)
		}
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
		"redis://a,rediss://b":             "another scheme",
		"redis://:hunter2@a,redis://:x@b":  "another password",
		"redis://:hunter2@a?server_name=b": "use rediss://",
	} {
		_, err := Open(Config{URLs: strings.Split(urls, ",")})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want an error with %q and no password", urls, err, want)
		}
	}
	if _, err := Open(Config{URLs: []string{"redis://a"}, TLS: &tls.Config{}}); err == nil {
		t.Error("TLS options were ignored for a plain URL")
	}
	if _, err := Open(Config{}); err == nil {
		t.Error("a Config without URLs was accepted")
	}
}

func TestResolve(t *testing.T) {
	for addr, want := range map[string]string{
		"b:2": "b:2", ":2": "a:2", "::1:2": "[::1]:2", "[::1]:2": "[::1]:2", "?:2": "", "b": "",
	} {
		equal(t, resolve(addr, "a:1"), want)
	}
}
