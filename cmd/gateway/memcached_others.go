package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// otherFlag is one of memcached's that means nothing here. With advice, it stops
// the start: to ignore it could leave a node without the protection or the
// behaviour that its operator asked for.
type otherFlag struct {
	short, long string
	takesValue  bool
	advice      string
}

const useTLS = "use --listen tls:HOST:PORT with --tls-cert and --tls-key, and --tls-client-ca for client certificates"

var otherFlags = []otherFlag{
	{"d", "daemon", false, "leave it out, and run the gateway under systemd or another supervisor"},
	{"F", "disable-flush-all", false, "set REDCOUCH_FLUSH_ENABLED=false, or run `rcctl config set flush_enabled false`"},
	{"X", "disable-dumping", false, "set REDCOUCH_DUMP_ENABLED=false, or run `rcctl config set dump_enabled false`"},
	{"Y", "auth-file", true, "use --first-user-file, which reads the same file"},
	{"Z", "enable-ssl", false, useTLS},
	{"M", "disable-evictions", false, "use --redis, and set maxmemory-policy noeviction in Redis"},
	{"e", "memory-file", true, "use --redis, which keeps the items when a gateway restarts"},
	{"i", "license", false, "use --version to see which gateway this is"},
	{"A", "enable-shutdown", false, ""},
	{"W", "disable-watch", false, ""},
	{"B", "protocol", true, ""},
	{"C", "disable-cas", false, ""},
	{"D", "stats-delimiter", true, ""}, // Only pflag needs it to have a long name.
	{"R", "max-reqs-per-event", true, ""},
	{"b", "listen-backlog", true, ""},
	{"r", "enable-coredumps", false, ""},
	{"N", "napi-ids", true, ""},
	{"f", "slab-growth-factor", true, ""},
	{"n", "slab-min-size", true, ""},
	{"L", "enable-largepages", false, ""},
	{"k", "lock-memory", false, ""},
	{"o", "extended", true, ""},
}

// declareOthers has all know those flags.
func (m *memcachedOptions) declareOthers(all *pflag.FlagSet) {
	for _, f := range otherFlags {
		given := func(value string) error {
			if f.short == "o" {
				m.extended(value)
			} else {
				m.passOver("-"+f.short+" (--"+f.long+")", f.advice)
			}
			return nil
		}
		if f.takesValue {
			all.FuncP(f.long, f.short, "", given)
		} else {
			all.BoolFuncP(f.long, f.short, "", given)
		}
		all.Lookup(f.long).Annotations = map[string][]string{noVariable: nil}
	}
}

func (m *memcachedOptions) passOver(name, advice string) {
	if advice == "" {
		m.warnings = append(m.warnings, "memcached's "+name+" has no effect here")
	} else {
		m.refusal = cmp.Or(m.refusal, fmt.Errorf("memcached's %s does not work here: %s", name, advice))
	}
}

// extended takes the options of a -o.
func (m *memcachedOptions) extended(options string) {
	for option := range strings.SplitSeq(options, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(option), "=")
		switch {
		case name == "":
		case name == "idle_timeout":
			m.idleTimeout = value + "s"
		case strings.HasPrefix(name, "ssl_"):
			m.passOver("-o", "for TLS, "+useTLS)
		case strings.HasPrefix(name, "proxy_"):
			m.passOver("-o", "to route to several servers, use --redis with a Redis Cluster")
		default:
			m.passOver(fmt.Sprintf("-o %.40q", name), "")
		}
	}
}
