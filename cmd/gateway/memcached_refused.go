package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// refusedFlag is one of memcached's that would mean nothing here. To ignore it
// could leave a node without the protection that its operator asked for.
type refusedFlag struct {
	short, long string
	takesValue  bool
	instead     string
}

const (
	storeDecides = "leave it out, since the store manages its own memory"
	useTLS       = "use --listen tls:HOST:PORT with --tls-cert and --tls-key, and --tls-client-ca for client certificates"
)

func refusedFlags() []refusedFlag {
	return []refusedFlag{
		{"d", "daemon", false, "leave it out, and run the gateway under systemd or another supervisor"},
		{"F", "disable-flush-all", false, "set REDCOUCH_FLUSH_ENABLED=false, or run `rcctl config set flush_enabled false`"},
		{"X", "disable-dumping", false, "set REDCOUCH_DUMP_ENABLED=false, or run `rcctl config set dump_enabled false`"},
		{"Y", "auth-file", true, "use -S with --first-user-file, which reads the same file"},
		{"Z", "enable-ssl", false, useTLS},
		{"M", "disable-evictions", false, "use --redis, and set maxmemory-policy noeviction in Redis"},
		{"e", "memory-file", true, "use --redis, which keeps the items when a gateway restarts"},
		{"A", "enable-shutdown", false, "leave it out, and stop the gateway with SIGTERM"},
		{"W", "disable-watch", false, "leave it out, since clients cannot watch the gateway"},
		{"B", "protocol", true, "leave it out, since every listener speaks the text, binary and meta protocols"},
		{"C", "disable-cas", false, "leave it out, since every item has a CAS value"},
		{"D", "stats-delimiter", true, "leave it out, and use `rcctl hotkeys` or `rcctl monitor --prefix`"},
		{"R", "max-reqs-per-event", true, "leave it out, since connections take turns by themselves"},
		{"b", "listen-backlog", true, "leave it out, and set the system's limit, net.core.somaxconn"},
		{"r", "enable-coredumps", false, "leave it out, and set GOTRACEBACK=crash and ulimit -c"},
		{"N", "napi-ids", true, "leave it out, since connections are not tied to threads"},
		{"i", "license", false, "use --version to see which gateway this is"},
		{"f", "slab-growth-factor", true, storeDecides},
		{"n", "slab-min-size", true, storeDecides},
		{"L", "enable-largepages", false, storeDecides},
		{"k", "lock-memory", false, storeDecides},
		{"o", "extended", true, ""},
	}
}

// declareRefused has all know the refused flags, and sets refusal at the first.
func declareRefused(all *pflag.FlagSet, refusal *error) {
	for _, r := range refusedFlags() {
		refuse := func(value string) error {
			name, instead := "-"+r.short+" (--"+r.long+")", r.instead
			switch r.short {
			case "D":
				name = "-D" // Only pflag needs it to have a long name.
			case "o":
				name, instead = "-o", insteadOfExtended(value)
			}
			*refusal = cmp.Or(*refusal, fmt.Errorf("memcached's %s does not work here: %s", name, instead))
			return nil
		}
		if r.takesValue {
			all.FuncP(r.long, r.short, "", refuse)
		} else {
			all.BoolFuncP(r.long, r.short, "", refuse)
		}
		all.Lookup(r.long).Annotations = map[string][]string{commandLineOnly: nil}
	}
}

// insteadOfExtended says what to do about each option of a -o.
func insteadOfExtended(options string) string {
	var advice []string
	for option := range strings.SplitSeq(options, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(option), "=")
		instead := fmt.Sprintf("leave out %.40s", name)
		switch {
		case name == "idle_timeout":
			instead = fmt.Sprintf("for idle_timeout, set REDCOUCH_IDLE_TIMEOUT=%.20ss", value)
		case name == "read_buf_mem_limit":
			instead = fmt.Sprintf("for read_buf_mem_limit, set REDCOUCH_MAX_BUFFERED_BYTES=%.20sMiB", value)
		case strings.HasPrefix(name, "ssl_"):
			instead = "for TLS, " + useTLS
		case strings.HasPrefix(name, "ext_"):
			instead = "for more room than this machine has, use --redis"
		case strings.HasPrefix(name, "proxy_"):
			instead = "to route to several servers, use --redis with a Redis Cluster"
		}
		if !slices.Contains(advice, instead) {
			advice = append(advice, instead)
		}
	}
	return strings.Join(advice, "; ")
}
