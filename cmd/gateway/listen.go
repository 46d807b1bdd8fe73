package main

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/internal/address"
)

var (
	// hostName needs a letter, so that a port given by mistake is not looked up.
	hostName = regexp.MustCompile(`^[\w.-]*[A-Za-z][\w.-]*$`)
	// listenerOption is what memcached allows in front of an address.
	listenerOption = regexp.MustCompile(`^(notls|btls|mtls|proto[\[_]\w*[\]_]|tag[\[_]\w*[\]_]):`)
)

// completeListeners gives -p to the listeners that are only a host, as memcached
// does, and drops those that another one covers.
func (o *options) completeListeners(portGiven bool) error {
	var complete []string
	portUsed := false
	for _, text := range o.node.Listen {
		prefixes, at := address.CutListener(text)
		if option := listenerOption.FindString(at); option != "" {
			return fmt.Errorf("--listen %s: leave out %s, and write tls:HOST:PORT for a listener with TLS", text, option)
		}
		host := strings.TrimSuffix(strings.TrimPrefix(at, "["), "]")
		if _, err := netip.ParseAddr(host); err == nil || hostName.MatchString(host) {
			text, portUsed = prefixes+address.Join(host, int(o.port)), true
		}
		if !slices.ContainsFunc(complete, func(earlier string) bool { return covers(earlier, text) }) {
			complete = append(complete, text)
		}
	}
	if portGiven && !portUsed {
		return errors.New("-p has no effect, since each --listen has a port of its own; leave one of them out")
	}
	o.node.Listen = complete
	return nil
}

// covers reports whether binding one address serves the other too. memcached needs
// both 0.0.0.0 and ::, but here either takes IPv4 and IPv6, and the second would fail.
func covers(one, other string) bool {
	a, badOne := address.ParseListener(one)
	b, badOther := address.ParseListener(other)
	if address.IsWildcard(a.Host) && address.IsWildcard(b.Host) {
		b.Host = a.Host
	}
	return badOne == nil && badOther == nil && a == b && a.Port != 0
}

func hasTLS(listener string) bool {
	l, _ := address.ParseListener(listener)
	return l.TLS
}
