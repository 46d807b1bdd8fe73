package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// Nothing here binds: the addresses are only text.
func TestMemcachedCommandLines(t *testing.T) {
	const debian = "-m 64 -p 11211 -u memcache -l 127.0.0.1 -P /var/run/memcached/memcached.pid"
	environment := map[string]string{"REDCOUCH_AUTH_REQUIRED": "false", "REDCOUCH_UDP_PORT": "udp://x", "REDCOUCH_MEMORY": "1GiB"}
	for args, want := range map[string]string{
		debian:                  "[127.0.0.1:11211] 64MiB map[auth_required:false] 0",
		debian + " -s /s":       "[unix:/s] 64MiB map[auth_required:false] 700",
		"-s /s -a 0766 -p 0":    "[unix:/s] 1GiB map[auth_required:false] 766",
		"-l unix:/s -a770":      "[unix:/s] 1GiB map[auth_required:false] 770",
		"-vSm128 -c1024 -I2m":   "[127.0.0.1:11210] 128MiB map[auth_required:true max_connections:1024 max_value_size:2097152] 0",
		"-U 0 -l 127.0.0.1,::1": "[127.0.0.1:11210 [::1]:11210] 1GiB map[auth_required:false] 0",

		"-m 300m --extended=modern,track_sizes -o idle_timeout=600 -f 1.1 -R 50 -kL -B binary": "[127.0.0.1:11210] 300MiB map[auth_required:false idle_timeout:600s] 0",
		"-l 0.0.0.0 -l :: -l cache-1.example -l cache-1.example -p 1":                          "[0.0.0.0:1 cache-1.example:1] 1GiB map[auth_required:false] 0",
		"--user=memcached --listen=0.0.0.0 --port=11211 --memory-limit=256 --max-item-size=512K --conn-limit=9 --threads=4 --udp-port=0 --enable-sasl --verbose": "" +
			"[0.0.0.0:11211] 256MiB map[auth_required:true max_connections:9 max_value_size:524288] 0",
	} {
		o, err := parse(args, environment)
		if err != nil {
			t.Errorf("%s: %v", args, err)
		} else if got := fmt.Sprintf("%v %s %v %o", o.node.Listen, o.stores.memory, o.node.FirstSettings, o.node.SocketMode); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", args, got, want)
		}
	}

	o, err := sources{args: []string{"-m 64", "-p  11211", "--pprof"}}.parse()
	if err != nil || o.stores.memory != "64MiB" || o.node.Listen[0] != "127.0.0.1:11211" || !o.node.Pprof {
		t.Errorf("flags and values in one argument: %+v, %v", o, err)
	}
}

func TestRefusedMemcachedFlags(t *testing.T) {
	for args, want := range map[string]string{
		"-U 11211":                         "does not speak UDP",
		"-m 0":                             "--memory-limit takes",
		"-m 64x":                           "--memory-limit takes",
		"-m 64 --memory 1GiB":              "pass only one",
		"-c 0":                             "--conn-limit must be more than 0",
		"-I 1023":                          "-I takes a size",
		"-I 1x":                            "-I takes a size",
		"-a 789":                           "-a takes permissions",
		"-a 1777":                          "-a takes permissions",
		"--user=":                          "--user is empty",
		"--unix-socket=":                   "--unix-socket is empty",
		"-l notls:127.0.0.1:1":             "leave out notls:",
		"-m 64 -dF":                        "memcached's -d (--daemon) does not work here: leave it out",
		"--disable-flush-all":              "flush_enabled false",
		"-Y users":                         "use --first-user-file",
		"-o ssl_key=k,ssl_chain_cert=c -Z": "-o does not work here: for TLS, use --listen tls:",
	} {
		if _, err := parse(args, nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

// Each flag of a real memcached works, or says what to do instead, and is in the manual.
func TestEveryMemcachedFlagIsKnown(t *testing.T) {
	help, err := exec.Command(harness.Program(t, "memcached"), "-h").Output()
	if err != nil {
		t.Fatal(err)
	}
	manual, err := os.ReadFile("../../docs/flags.md")
	flags := regexp.MustCompile(`(?m)^(-[A-Za-z]),? +(--[a-z_-]+)?`).FindAllStringSubmatch(string(help), -1)
	if err != nil || len(flags) < 30 {
		t.Fatalf("%d flags in memcached's help, %v", len(flags), err)
	}
	for _, flag := range flags {
		// memcached's help misspells one long name.
		for _, name := range []string{flag[1], strings.ReplaceAll(flag[2], "_", "-")} {
			if _, err := parse(name+" 1", nil); name != "" && strings.Contains(fmt.Sprint(err), "unknown") {
				t.Errorf("%s: %v", name, err)
			}
		}
		if !regexp.MustCompile("`" + flag[1] + "[ ,`]").Match(manual) {
			t.Errorf("docs/flags.md leaves out %s", flag[1])
		}
	}
}
