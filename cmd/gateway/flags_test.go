package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/pflag"
)

func TestDocsAreCurrent(t *testing.T) {
	var want string
	for _, g := range new(options).declare() {
		want += fmt.Sprintf("### %s\n\n| Flag | Default | Meaning |\n|---|---|---|\n", g.title)
		g.flags.VisitAll(func(f *pflag.Flag) {
			value, help := pflag.UnquoteUsage(f)
			name, preset := strings.TrimSpace("--"+f.Name+" "+strings.TrimSuffix(value, "count")), strings.Trim(f.DefValue, "[]")
			if f.Shorthand != "" {
				name = "-" + f.Shorthand + ", " + name
			}
			if slices.Contains([]string{"false", "0"}, preset) {
				preset = ""
			}
			want += fmt.Sprintf("| `%s` | %s | %s. |\n", name, preset, help)
		})
		want += "\n"
	}
	page, err := os.ReadFile("../../docs/flags.md")
	if err != nil || !strings.Contains(string(page), want) {
		t.Errorf("docs/flags.md (%v) needs these tables:\n%s", err, want)
	}
}

// parse takes the text of a --config file from environment too, by its path.
func parse(args string, environment map[string]string) (*options, error) {
	s := sources{args: strings.Fields(args), readFile: func(path string) (string, error) { return environment[path], nil }}
	for name, value := range environment {
		s.variables = append(s.variables, name+"="+value)
	}
	return s.parse()
}

func TestListenAddresses(t *testing.T) {
	environment := map[string]string{"REDCOUCH_PORT": "tcp://192.0.2.1:11210", "REDCOUCH_VERSION": "v1"}
	for args, want := range map[string]string{
		"":                                      "127.0.0.1:11210",
		"-p 11211":                              "127.0.0.1:11211",
		"-p11211 --listen ::1,localhost":        "[::1]:11211 localhost:11211",
		"--listen 127.0.0.1:1 --listen unix:/s": "127.0.0.1:1 unix:/s",
	} {
		if o, err := parse(args, environment); err != nil || strings.Join(o.node.Listen, " ") != want {
			t.Errorf("%q: got %+v, %v, want %s", args, o, err, want)
		}
	}
	for _, args := range []string{"-p 70000", "-p 1 --listen 127.0.0.1:2"} {
		if _, err := parse(args, nil); err == nil {
			t.Errorf("%q is accepted", args)
		}
	}
}

func TestEnvironment(t *testing.T) {
	o, err := parse("--node flag --listen 127.0.0.1:1", map[string]string{
		"REDCOUCH_NODE": "variable", "REDCOUCH_LISTEN": "127.0.0.1:2", "REDCOUCH_ETCD": "a:1, b:2", "REDCOUCH_ETCD_PASSWORD": "pass\n",
	})
	if err != nil {
		t.Fatal(err)
	}
	password, err := o.etcdPassword.read()
	if got, want := fmt.Sprintf("%s %s %s %s %v", o.node.Node, o.node.Listen, o.node.Etcd.Endpoints, password, err), "flag [127.0.0.1:1] [a:1 b:2] pass <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if _, err := parse("", map[string]string{"REDCOUCH_ADMIN_INSECURE": "perhaps"}); err == nil || !strings.HasPrefix(err.Error(), "REDCOUCH_ADMIN_INSECURE: ") {
		t.Errorf("got %v, want the variable named", err)
	}
}

func TestVariablesAsASecretOrAFileDeliversThem(t *testing.T) {
	o, err := parse("", map[string]string{
		"REDCOUCH_NODE": "\ufeffa\r\n", "REDCOUCH_REDIS": `"redis://r"` + "\r", "REDCOUCH_AUTH_REQUIRED": "'true'\n", "REDCOUCH_ETCD_PASSWORD": `"quoted"`,
		"REDCOUCH_ADVERTISE": "", "REDCOUCH_REDIS_SERVICE_HOST": "192.0.2.1", "REDCOUCH_REDIS_PORT_6379_TCP": "x", "REDCOUCH_ETCD_PORT": "tcp://x",
	})
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(o.node.Node, " ", o.stores.shared().urls, " ", o.node.FirstSettings, " ", o.etcdPassword.fromEnvironment)
	if want := `a redis://r map[auth_required:true] "quoted"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestASlipStopsTheStart(t *testing.T) {
	for slip, want := range map[string]string{
		"REDCOUCH_AUTH_REQUIRE=true":         "if you meant REDCOUCH_AUTH_REQUIRED,",
		"redcouch_auth_required=true":        "if you meant REDCOUCH_AUTH_REQUIRED,",
		"REDCOUCH_REDIS_URL=redis://:secret": "if you meant REDCOUCH_REDIS,",
		"REDCOUCH_REDIS=":                    "REDCOUCH_REDIS is empty",
		`REDCOUCH_ETCD=""`:                   "REDCOUCH_ETCD is empty",
		"REDCOUCH_AUTH_REQUIRED=\n":          "REDCOUCH_AUTH_REQUIRED is empty",
		"REDCOUCH_ADMIN_TOKEN=":              "REDCOUCH_ADMIN_TOKEN is empty",
		"REDCOUCH_TLS_CLIENT_CA=":            "REDCOUCH_TLS_CLIENT_CA is empty",
		"--redis=":                           "--redis is empty",
		"--etcd=":                            "--etcd is empty",
		"--cluster=":                         "--cluster is empty",
	} {
		s := sources{variables: []string{slip}}
		if strings.HasPrefix(slip, "--") {
			s = sources{args: []string{slip}}
		}
		if _, err := s.parse(); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "secret") {
			t.Errorf("%q: got %v, want %q", slip, err, want)
		}
	}
}

func TestVerbosity(t *testing.T) {
	for args, want := range map[string]hclog.Level{"": hclog.Info, "-v": hclog.Debug, "-vv": hclog.Trace, "-vvv": hclog.Trace} {
		o, err := parse(args, nil)
		if err == nil {
			err = o.openLog()
		}
		if err != nil || o.node.Logger.GetLevel() != want {
			t.Errorf("%q: got %+v, %v, want %v", args, o, err, want)
		}
	}
}
