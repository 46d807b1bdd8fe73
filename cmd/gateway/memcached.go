package main

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/units"
)

// memcachedOptions holds the flags that memcached has and that work here.
type memcachedOptions struct {
	connections, threads   uint32
	megabytes, idleTimeout string
	itemSize, socket, mask string
	user, pidFile          string
	udpPort                uint16
	sasl                   bool

	// warnings wait for the log to be opened.
	warnings []string
	refusal  error // the first flag that must not be ignored
}

func (m *memcachedOptions) declare(f *pflag.FlagSet) {
	f.StringVarP(&m.megabytes, "memory-limit", "m", "", "Keep up to `N` MiB of items in memory, when there is no --redis")
	f.Uint32VarP(&m.connections, "conn-limit", "c", 0, "Start a new cluster with a max_connections of `N`")
	f.StringVarP(&m.itemSize, "max-item-size", "I", "", "Start a new cluster with a max_value_size of `SIZE`, such as 512k or 2m")
	f.BoolVarP(&m.sasl, "enable-sasl", "S", false, "Never serve a client without a login, as with REDCOUCH_AUTH_REQUIRED=true")
	f.StringVarP(&m.socket, "unix-socket", "s", "", "Serve clients only on the Unix socket `FILE`, and not on TCP")
	f.StringVarP(&m.mask, "unix-mask", "a", "", "The permissions of Unix sockets, as an octal `MODE`. Unset, the socket of -s gets 700")
	f.Uint32VarP(&m.threads, "threads", "t", 0, "Use at most `N` cores. Unset, it uses as many as the load needs")
	f.Uint16VarP(&m.udpPort, "udp-port", "U", 0, "The `PORT` must be 0, since the gateway does not speak UDP")
	f.StringVarP(&m.user, "user", "u", "", "When started as root, run as the user `NAME`")
	f.StringVarP(&m.pidFile, "pidfile", "P", "", "Keep the process id in `FILE` while running")
	// Variables with such common names may well be meant for something else.
	f.VisitAll(func(flag *pflag.Flag) { flag.Annotations = map[string][]string{noVariable: nil} })
}

var (
	flagWithValue = regexp.MustCompile(`^(-[A-Za-z])\s+(\S.*)$`)
	bareNumber    = regexp.MustCompile(`^\d+$`)
)

// splitFlags takes "-m 64" as one argument too, as memcached does. Container
// manifests often write it so.
func splitFlags(args []string) (split []string) {
	for _, arg := range args {
		if match := flagWithValue.FindStringSubmatch(arg); match != nil {
			split = append(split, match[1], strings.TrimSpace(match[2]))
		} else {
			split = append(split, arg)
		}
	}
	return split
}

// translateMemcached turns memcached's flags into our own options.
func (o *options) translateMemcached(given func(flag string) bool) error {
	m := &o.memcached
	for flag, n := range map[string]uint32{"conn-limit": m.connections, "threads": m.threads} {
		if given(flag) && n == 0 {
			return fmt.Errorf("--%s must be more than 0", flag)
		}
	}
	switch {
	case m.udpPort != 0:
		return errors.New("the gateway does not speak UDP, so pass -U 0 and have the clients use TCP")
	case given("memory-limit") && given("memory"):
		return errors.New("-m and --memory both set the memory for items, so pass only one")
	case given("memory-limit") && o.stores.shared().urls != "":
		m.warnings = append(m.warnings, "-m has no effect with --redis; set maxmemory in Redis")
	case given("memory-limit"):
		size, ok := units.ParseItemSize(bareNumber.ReplaceAllString(m.megabytes, "${0}m"))
		if !ok || size < 1<<20 {
			return fmt.Errorf("--memory-limit takes a number of MiB, such as 64, not %q", m.megabytes)
		}
		o.stores.memory = fmt.Sprint(size>>20, "MiB")
	}
	if given("conn-limit") {
		o.node.FirstSettings["max_connections"] = fmt.Sprint(m.connections)
	}
	if given("max-item-size") {
		size, ok := units.ParseItemSize(m.itemSize)
		if !ok || size < 1<<10 {
			return fmt.Errorf("-I takes a size of 1k or more, such as 512k or 2m, not %q", m.itemSize)
		}
		o.node.FirstSettings["max_value_size"] = fmt.Sprint(size)
	}
	if m.idleTimeout != "" {
		o.node.FirstSettings["idle_timeout"] = m.idleTimeout
	}
	if m.sasl {
		o.node.FirstSettings["auth_required"] = "true"
	}
	return o.translateSocket(given)
}

func (o *options) translateSocket(given func(flag string) bool) error {
	m := &o.memcached
	if m.socket != "" {
		if given("listen") || given("port") {
			m.warnings = append(m.warnings, "-s turns off --listen and -p, as in memcached; to serve on both, use --listen unix:PATH")
		}
		o.node.Listen, o.node.SocketMode = []string{address.UnixPrefix + m.socket}, 0o700
	}
	if given("unix-mask") {
		mode, err := strconv.ParseUint(m.mask, 8, 9)
		if err != nil || mode == 0 {
			return fmt.Errorf("-a takes permissions in octal, such as 0770, not %q", m.mask)
		}
		o.node.SocketMode = fs.FileMode(mode)
	}
	return nil
}

// followMemcachedFlags does what must come before any file is read.
func (o *options) followMemcachedFlags() error {
	for _, warning := range o.memcached.warnings {
		o.node.Logger.Warn(warning)
	}
	if o.check {
		return nil
	}
	if n := int(o.memcached.threads); n > 0 {
		runtime.GOMAXPROCS(min(n, runtime.GOMAXPROCS(0)))
	}
	if err := o.becomeUser(o.memcached.user); err != nil {
		return fmt.Errorf("-u %s: %w", o.memcached.user, err)
	}
	return nil
}
