package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/internal/credentials/certs"
)

const defaultPort = 11210

// defaultHost is stamped as 0.0.0.0 by the Dockerfile, since nobody could reach a
// container's loopback.
var defaultHost = "127.0.0.1"

// options holds the flags. Those that need no more work go straight into node.
type options struct {
	node      admin.Config
	memcached memcachedOptions
	stores    storeOptions
	file      configFile

	port                uint16
	logFormat           string
	firstUserFiles      []string
	verbose             int
	showVersion, check  bool
	peerCA, peerName    string
	clientTLS, adminTLS certs.Files
	etcdTLS, poolTLS    certs.Files
	loaded              []*certs.Source

	adminToken, etcdPassword, poolPassword secret
}

// group is a heading in the help and in docs/flags.md.
type group struct {
	title string
	flags *pflag.FlagSet
}

// declare lists every flag. A word in backquotes names the flag's value.
func (o *options) declare() []group {
	var groups []group
	heading := func(title string) *pflag.FlagSet {
		f := pflag.NewFlagSet(title, pflag.ContinueOnError)
		f.SortFlags = false
		groups = append(groups, group{title, f})
		return f
	}

	f := heading("Clients")
	f.StringSliceVarP(&o.node.Listen, "listen", "l", []string{defaultHost}, "Serve clients at `ADDR`: HOST, HOST:PORT, tls:HOST:PORT or unix:PATH. NS=ADDR serves only the namespace NS, and proxy:ADDR requires a PROXY header. Repeat it, or use commas")
	forNamespaces(f, "listen")
	f.Uint16VarP(&o.port, "port", "p", defaultPort, "The `PORT` for a --listen that names no port")
	f.StringVar(&o.node.Advertise, "advertise", "", "The `HOST[:PORT]` where clients that use auto-discovery reach this node. Unset, it is the --listen address")
	declareKeyPair(f, "", &o.clientTLS, "for the tls: listeners")
	f.StringVar(&o.clientTLS.CA, "tls-client-ca", "", "Require each client to show a certificate signed by the CA in `FILE`")

	o.stores.declare(heading("Store"))

	f = heading("Cluster")
	f.StringVar(&o.node.Cluster, "cluster", "default", "The `NAME` of this cluster of gateways. Clusters with different names can share one etcd")
	f.StringVar(&o.node.Node, "node", "", "This node's `NAME`. Unset, it is the host name and the client port")
	f.StringVar(&o.node.DataDir, "data-dir", "", "The `FOLDER` where this node keeps a copy of the settings and users. Unset, it is ~/.local/state/redcouch on Linux")
	f.StringArrayVar(&o.firstUserFiles, "first-user-file", nil, "Give a new cluster the users in `FILE`, which has a line of NAME:PASSWORD for each. Repeat it as NS=FILE for the users of another namespace")
	forNamespaces(f, "first-user-file")
	f.StringSliceVar(&o.node.Etcd.Endpoints, "etcd", nil, "Share settings and users through the etcd at `ENDPOINTS`, such as a:2379,b:2379. Unset, this node stands alone, with a built-in etcd")
	f.StringVar(&o.node.Etcd.User, "etcd-user", "", "Log in to etcd as `NAME`")
	o.etcdPassword.declare(f, "etcd-password", "etcd's password")
	f.StringVar(&o.etcdTLS.CA, "etcd-tls-ca", "", "Check etcd's certificate against the CA in `FILE`. Unset, the system's CAs are used")
	declareKeyPair(f, "etcd-", &o.etcdTLS, "to show to etcd")

	f = heading("Admin API")
	f.StringVar(&o.node.API.Address, "admin", "127.0.0.1:11290", "Serve rcctl and the other nodes at `HOST:PORT`. Any address but loopback needs TLS with a token, or mutual TLS")
	f.StringVar(&o.node.API.Advertise, "admin-advertise", "", "The `HOST[:PORT]` where other nodes reach this node's admin API. Unset, it is the --admin address")
	o.adminToken.declare(f, "admin-token", "the admin API's tokens")
	declareKeyPair(f, "admin-", &o.adminTLS, "of the admin API. The node also shows it when it calls other nodes")
	f.StringVar(&o.adminTLS.CA, "admin-tls-client-ca", "", "Require each caller to show a certificate signed by the CA in `FILE`")
	f.StringVar(&o.node.API.NamesFile, "admin-tls-names-file", "", "Admit only the certificates listed in `FILE`, as lines of NAME ROLE. Unset, any certificate that the CA has signed is an admin's")
	f.StringVar(&o.peerCA, "admin-tls-ca", "", "Check other nodes' certificates against the CA in `FILE`. Unset, --admin-tls-client-ca is used, or else the system's CAs")
	f.StringVar(&o.peerName, "admin-tls-server-name", "", "The host `NAME` to expect in other nodes' certificates. Unset, it is the host of each node's --admin-advertise")
	f.BoolVar(&o.node.API.Insecure, "admin-insecure", false, "Allow --admin on a network address without TLS or without a token")

	f = heading("Moving in from memcached")
	o.poolPassword.declare(f, "migrate-password", "the old memcached servers' password")
	f.StringVar(&o.poolTLS.CA, "migrate-tls-ca", "", "Check the old memcached servers' certificates against the CA in `FILE`. Unset, the system's CAs are used")
	declareKeyPair(f, "migrate-", &o.poolTLS, "to show to the old memcached servers")

	f = heading("Process")
	f.StringVar(&o.file.path, "config", "", "Read flags, settings and namespaces from the YAML `FILE`, and follow its changes")
	f.BoolVar(&o.check, "check", false, "Check the flags, the variables and the files that they name, and exit")
	f.StringVar(&o.node.HTTP, "http", "", "Serve /metrics, /healthz and /readyz at `HOST:PORT`")
	f.BoolVar(&o.node.Pprof, "pprof", false, "Also serve Go's profiles at /debug/pprof/ on the --http address")
	f.DurationVar(&o.node.DrainTimeout, "drain-timeout", 10*time.Second, "The `TIME` over which client connections are closed after SIGTERM. It is also the default for rcctl drain")
	f.StringVar(&o.logFormat, "log-format", "text", "The `FORMAT` of the log: text or json")
	f.CountVarP(&o.verbose, "verbose", "v", "Log at debug level, and with -vv at trace level, even if the setting log_level is higher")
	f.BoolVarP(&o.showVersion, "version", "V", false, "Print the version and exit")

	o.memcached.declare(heading("As in memcached"))
	return groups
}

// The annotations of flags.
const (
	takesNamespace = "takes-namespace" // its value may start with NS=
	noVariable     = "no-variable"
)

func forNamespaces(f *pflag.FlagSet, name string) {
	f.Lookup(name).Annotations = map[string][]string{takesNamespace: {}}
}

func declareKeyPair(f *pflag.FlagSet, prefix string, files *certs.Files, purpose string) {
	f.StringVar(&files.Cert, prefix+"tls-cert", "", "The certificate `FILE` "+purpose)
	f.StringVar(&files.Key, prefix+"tls-key", "", "The key `FILE` of --"+prefix+"tls-cert")
}

func usage() string {
	var text strings.Builder
	fmt.Fprintf(&text, "Usage: gateway [flags]\n\nServes memcached clients from Redis. With no flags it serves %s:%d from its own memory.\n", defaultHost, defaultPort)
	for _, g := range new(options).declare() {
		fmt.Fprintf(&text, "\n%s:\n%s", g.title, g.flags.FlagUsagesWrapped(110))
	}
	text.WriteString("\nMost flags can be environment variables too: REDCOUCH_DATA_DIR is --data-dir. The exceptions are\n" +
		"-p, --check, --version and those under \"As in memcached\".\n" +
		"Limits, timeouts and users are shared by the cluster. See `rcctl config` and `rcctl user`.\n" +
		"To start a new cluster with other settings, set variables such as REDCOUCH_AUTH_REQUIRED=true.\n")
	return text.String()
}
