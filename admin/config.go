package admin

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/admin/internal/access"
	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
)

// Config is what a node is made from. It mirrors the gateway's flags.
type Config struct {
	// Backends begin with the default one, which takes every namespace that no
	// other lists.
	Backends []Backend

	// Listen holds the addresses for clients: each as gateway.Listen takes it.
	Listen []string
	// SocketMode is the permissions of the "unix:" listeners. 0 leaves them to the umask.
	SocketMode fs.FileMode
	// TLS serves the "tls:" listeners.
	TLS *tls.Config
	// Certificates, if set, returns those in use by the files that hold them, so
	// that the node can report one that is near its end.
	Certificates func() map[string][]*x509.Certificate
	// Advertise is the HOST or HOST:PORT that discovery gives to clients.
	Advertise string

	Cluster string // "" is "default"
	Node    string // "" is the host name and the client port
	DataDir string
	Version string

	// FirstSettings, by name, and FirstUsers are stored in a cluster where nothing
	// was ever set. With auth_required among them, this node also requires logins
	// for as long as it runs, whatever the cluster's setting is.
	FirstSettings map[string]string
	FirstUsers    []gateway.User
	// File, if set, is called at the start and then every second, one call at a time.
	File func() File

	API     API
	Etcd    Etcd
	OldPool OldPool
	// HTTP is the address for probes and metrics, or "" for none.
	HTTP string
	// Pprof adds Go's profiles to HTTP.
	Pprof bool

	// DrainTimeout serves for the stop, and for a drain that names no timeout.
	DrainTimeout time.Duration

	// Logger's level follows the setting log_level, or Verbosity if that says more.
	Logger    hclog.Logger
	Verbosity hclog.Level
	// Notices takes the lines that no log_level may hide: "ready" and the audit
	// trail. Nil means Logger.
	Notices hclog.Logger
	// Started, if set, is called once the start can no longer fail.
	Started func(*gateway.Gateway)
}

// Backend is a Store, which stays the caller's to close, with an Address for
// operators and the Namespaces that have it as their own.
type Backend = backend.Config

// API says how the admin API is served, and how the other nodes' is reached.
type API struct {
	Address string
	// Advertise is the HOST or HOST:PORT where the other nodes reach this one.
	Advertise string
	// Token is asked of callers, and shown to the other nodes.
	Token string
	// TokenFile takes the place of Token. It has lines of NAME ROLE TOKEN, and
	// NamesFile has lines of NAME ROLE for the certificates of mutual TLS. Both are
	// read again when they change.
	TokenFile, NamesFile string

	TLS *tls.Config
	// MutualTLS says that TLS requires and verifies client certificates.
	MutualTLS bool
	// PeerTLS is called for each connection to another node. Nil means no TLS.
	PeerTLS func() *tls.Config
	// Insecure admits anyone where there is no token or certificate to check, also off loopback.
	Insecure bool
}

// Etcd says how etcd is reached. Without endpoints, one runs inside the node.
type Etcd = etcd.Remote

// OldPool holds this node's secrets for the memcached pools that namespaces move
// in from. Each is called for every connection, and may be nil.
type OldPool struct {
	Password func() string
	TLS      func() *tls.Config
}

// ErrConfig is matched by an error of Run that lies in the Config itself, so
// that trying again is of no use.
var ErrConfig = errors.New("invalid configuration")

type configError struct{ error }

func (configError) Is(target error) bool { return target == ErrConfig }

// Names end up in etcd's keys, in logs and on terminals.
var (
	validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.:@-]{0,99}$`)
	validHost = regexp.MustCompile(`^[A-Za-z0-9_.:%-]{1,253}$`)
)

func checkName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%.120q is not a valid name: use 1 to 100 letters, digits and _ . : @ -, starting with a letter, digit or _", name)
	}
	return nil
}

func (c Config) withDefaults() Config {
	c.Cluster, c.Logger = cmp.Or(c.Cluster, "default"), cmp.Or(c.Logger, hclog.NewNullLogger())
	c.Notices = cmp.Or(c.Notices, c.Logger)
	return c
}

// Check returns what Run would refuse in c. It binds and writes nothing.
func (c Config) Check() error {
	_, _, err := c.withDefaults().prepare()
	return err
}

// prepare checks c, and reads the files that it names. Its errors are ErrConfig.
func (c Config) prepare() (first cluster.First, callers *access.Policy, err error) {
	if err = c.check(); err == nil {
		first, err = c.first()
	}
	if err == nil {
		callers, err = c.callers()
	}
	if err != nil {
		err = configError{err}
	}
	return first, callers, err
}

func (c Config) check() error {
	if len(c.Backends) == 0 || len(c.Listen) == 0 || c.DataDir == "" {
		return errors.New("a node needs a store, an address to listen on and a data folder")
	}
	var listeners []address.Listener
	for _, text := range c.Listen {
		l, err := address.ParseListener(text)
		for _, earlier := range listeners {
			err = cmp.Or(err, l.Clash(earlier))
		}
		listeners = append(listeners, l)
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		if l.TLS && c.TLS == nil {
			return fmt.Errorf("--listen %s needs --tls-cert and --tls-key", text)
		}
	}
	for _, field := range []struct {
		flag, value string
		check       func(string) error
	}{
		{"--cluster", c.Cluster, checkName},
		{"--node", c.Node, checkName},
		{"--advertise", c.Advertise, checkAdvertised},
		{"--admin-advertise", c.API.Advertise, checkAdvertised},
		{"--http", c.HTTP, checkAddress},
	} {
		if err := field.check(field.value); field.value != "" && err != nil {
			return fmt.Errorf("%s: %w", field.flag, err)
		}
	}
	if err := c.Etcd.Check(); err != nil {
		return fmt.Errorf("--etcd: %w", err)
	}
	if c.Pprof && c.HTTP == "" {
		return errors.New("--pprof needs --http")
	}
	if c.DrainTimeout < 0 {
		return errors.New("--drain-timeout is negative; give a time such as 10s")
	}
	return c.API.check()
}

// check runs before anything is bound.
func (a API) check() error {
	if err := checkAddress(a.Address); err != nil {
		return fmt.Errorf("--admin: %w", err)
	}
	if a.NamesFile != "" && !a.MutualTLS {
		return errors.New("--admin-tls-names-file needs --admin-tls-client-ca")
	}
	host, _ := address.Split(a.Address)
	if protected := a.TLS != nil && (a.Token != "" || a.TokenFile != "" || a.MutualTLS); !protected && !a.Insecure && !address.IsLoopback(host) {
		return fmt.Errorf("--admin %s is not on loopback, so it needs TLS (--admin-tls-cert, --admin-tls-key) "+
			"with --admin-token-file or --admin-tls-client-ca, or else --admin-insecure", a.Address)
	}
	return nil
}
