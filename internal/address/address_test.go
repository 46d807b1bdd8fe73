package address

import "testing"

func TestParse(t *testing.T) {
	for _, c := range []struct {
		text          string
		want          Address
		remote, local bool
	}{
		{"127.0.0.1:1", Address{Host: "127.0.0.1", Port: 1}, true, true},
		{"tls:[::1]:65535", Address{Host: "::1", Port: 65535, TLS: true}, true, true},
		{"LocalHost:1", Address{Host: "LocalHost", Port: 1}, true, true},
		{":0", Address{}, false, true},
		{"unix:/run/a:1", Address{Path: "/run/a:1"}, true, true},
		{"192.0.2.1:1", Address{Host: "192.0.2.1", Port: 1}, true, false},
		{"tls:localhost.example:1", Address{Host: "localhost.example", Port: 1, TLS: true}, true, false},
	} {
		got, err := Parse(c.text)
		_, notRemote := ParseRemote(c.text)
		if err != nil || got != c.want || got.String() != c.text || got.IsLocal() != c.local || (notRemote == nil) != c.remote {
			t.Errorf("%s: got %#v, %v and %v", c.text, got, err, notRemote)
		}
	}
	for _, bad := range []string{"", "a", "a:", "a:http", "a:+1", "a:65536", "::1:1", "tls:", "tls:a", "unix:", "tls:unix:/a", "http://a:1"} {
		if got, err := Parse(bad); err == nil {
			t.Errorf("%q is read as %#v", bad, got)
		}
	}
}

func TestSplit(t *testing.T) {
	for text, want := range map[string]Address{
		"a": {Host: "a"}, "[::1]": {Host: "::1"}, "::1": {Host: "::1"}, "[::1]:2": {Host: "::1", Port: 2}, "a:b": {Host: "a", Port: -1},
	} {
		if host, port := Split(text); host != want.Host || port != want.Port {
			t.Errorf("%s: got %s and %d", text, host, port)
		}
	}
}
