package address

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/store"
)

const proxyPrefix = "proxy:"

// Listener is where clients connect: [NAMESPACE=][proxy:]ADDRESS.
type Listener struct {
	// Namespace is the only one that is served here. With "" a login decides, and
	// clients without one use the default.
	Namespace string
	// Proxy says that each connection begins with a PROXY header.
	Proxy bool
	Address
}

// CutListener splits a listener's prefixes from the text of its Address.
func CutListener(text string) (prefixes, rest string) {
	rest = text
	if name, after, found := strings.Cut(text, "="); found && !strings.Contains(name, ":") {
		rest = after
	}
	// A machine may be named proxy.
	if _, err := ParseTCP(rest); err != nil {
		rest = strings.TrimPrefix(rest, proxyPrefix)
	}
	return text[:len(text)-len(rest)], rest
}

// ParseListener reads a value of --listen.
func ParseListener(text string) (l Listener, err error) {
	prefixes, rest := CutListener(text)
	prefixes, l.Proxy = strings.CutSuffix(prefixes, proxyPrefix)
	name, named := strings.CutSuffix(prefixes, "=")
	switch {
	case named && !store.ValidNamespace(name):
		return Listener{}, fmt.Errorf("%q is no name for a namespace, which has 1 to 100 letters, digits and _.%%-", name)
	case strings.HasPrefix(rest, TLSPrefix+proxyPrefix) && strings.Count(rest, ":") > 2:
		return Listener{}, fmt.Errorf("%q: write proxy:tls:HOST:PORT, since the PROXY header comes before TLS", text)
	}
	l.Namespace = name
	l.Address, err = Parse(rest)
	return l, err
}

// Home is the namespace of clients without a login.
func (l Listener) Home() string { return cmp.Or(l.Namespace, store.DefaultNamespace) }

// String is the reverse of ParseListener.
func (l Listener) String() string {
	text := l.Address.String()
	if l.Proxy {
		text = proxyPrefix + text
	}
	if l.Namespace != "" {
		text = l.Namespace + "=" + text
	}
	return text
}

// Clash returns why l and other cannot both be served, or nil. Port 0 is a new
// one each time.
func (l Listener) Clash(other Listener) error {
	switch {
	case l.Path != other.Path, l.Path == "" && (l.Port != other.Port || l.Port == 0):
		return nil
	case l.Host != other.Host && !IsWildcard(l.Host) && !IsWildcard(other.Host):
		return nil
	case l.Namespace != other.Namespace:
		return fmt.Errorf("%s and %s put two namespaces on one address; give each its own port or socket", other, l)
	}
	return fmt.Errorf("%s and %s are one address; leave one out", other, l)
}
