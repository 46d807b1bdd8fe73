package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/internal/credentials/certs"
)

// assemble reads the files that the flags name, and opens the stores.
func (o *options) assemble() (admin.Config, error) {
	o.node.Version = buildVersion()
	// The stores come last, as they alone would need closing after an error.
	for _, step := range []func() error{o.openLog, o.followMemcachedFlags, o.findDataDir, o.readFirstUsers, o.secureClients, o.secureAdmin, o.secureEtcd, o.secureOldPool, o.openStores} {
		if err := step(); err != nil {
			return admin.Config{}, err
		}
	}
	return o.node, nil
}

func (o *options) openLog() error {
	if o.logFormat != "text" && o.logFormat != "json" {
		return fmt.Errorf("--log-format is text or json, not %q", o.logFormat)
	}
	if o.verbose > 0 {
		o.node.Verbosity = hclog.Info - hclog.Level(min(o.verbose, 2))
	}
	shared := hclog.LoggerOptions{Output: os.Stderr, Mutex: new(sync.Mutex), JSONFormat: o.logFormat == "json", Level: hclog.Info}
	o.node.Notices = hclog.New(&shared)
	shared.Level = cmp.Or(o.node.Verbosity, hclog.Info)
	o.node.Logger = hclog.New(&shared)
	return nil
}

func (o *options) findDataDir() error {
	if o.node.DataDir != "" {
		return nil
	}
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return fmt.Errorf("pass --data-dir, since there is no home folder to put it in: %w", err)
		}
		if state = filepath.Join(home, ".local", "state"); runtime.GOOS == "darwin" {
			state = filepath.Join(home, "Library", "Application Support")
		}
	}
	o.node.DataDir = filepath.Join(state, "redcouch")
	return nil
}

// loadTLS reads the files of the flags that start with prefix. It returns nil
// if none is given.
func (o *options) loadTLS(prefix string, files certs.Files) (*certs.Source, error) {
	if files == (certs.Files{}) {
		return nil, nil
	}
	if (files.Cert == "") != (files.Key == "") {
		return nil, fmt.Errorf("%[1]s-cert and %[1]s-key go together; pass both or neither", prefix)
	}
	source, err := certs.Load(files, o.node.Logger)
	if err != nil {
		return nil, fmt.Errorf("%s-*: %w", prefix, err)
	}
	o.loaded, o.node.Certificates = append(o.loaded, source), o.certificates
	return source, nil
}

// dialTLS is loadTLS for the connections that this node makes.
func (o *options) dialTLS(prefix string, files certs.Files) (func() *tls.Config, error) {
	source, err := o.loadTLS(prefix, files)
	if source == nil {
		return nil, err
	}
	return source.Client, nil
}

// certificates returns those in use, by file.
func (o *options) certificates() map[string][]*x509.Certificate {
	all := map[string][]*x509.Certificate{}
	for _, source := range o.loaded {
		chain, authorities := source.InUse()
		all[source.Files().CA], all[source.Files().Cert] = authorities, chain
	}
	delete(all, "")
	return all
}

func (o *options) secureClients() error {
	source, err := o.loadTLS("--tls", o.clientTLS)
	switch {
	case source == nil:
		return err
	case o.clientTLS.Cert == "":
		return errors.New("--tls-client-ca needs --tls-cert and --tls-key")
	case !slices.ContainsFunc(o.node.Listen, hasTLS):
		// Whoever gave a certificate believes that the clients are protected.
		return errors.New("--tls-cert has no effect without a --listen tls:HOST:PORT")
	}
	o.node.TLS = source.Server()
	return nil
}

func (o *options) secureAdmin() (err error) {
	api := &o.node.API
	if api.TokenFile = o.adminToken.file; api.TokenFile == "" {
		if api.Token, err = o.adminToken.read(); err != nil {
			return err
		}
	}
	if strings.ContainsFunc(api.Token, func(r rune) bool { return r > '~' }) {
		return errors.New("REDCOUCH_ADMIN_TOKEN must be ASCII, since it travels in a header")
	}
	if o.adminTLS.Cert == "" && o.adminTLS.CA+o.peerCA+o.peerName != "" {
		return errors.New("the --admin-tls-* flags need --admin-tls-cert and --admin-tls-key")
	}
	server, err := o.loadTLS("--admin-tls", o.adminTLS)
	if server == nil {
		return err
	}
	peerFiles := o.adminTLS
	peerFiles.CA = cmp.Or(o.peerCA, peerFiles.CA)
	peer, err := o.loadTLS("--admin-tls", peerFiles)
	if err != nil {
		return err
	}
	api.TLS, api.MutualTLS = server.Server(), o.adminTLS.CA != ""
	api.PeerTLS = func() *tls.Config {
		config := peer.Client()
		config.ServerName = o.peerName
		return config
	}
	return nil
}

func (o *options) secureEtcd() (err error) {
	etcd := &o.node.Etcd
	if etcd.Password, err = o.etcdPassword.follow(o.node.Logger); err != nil {
		return err
	}
	if len(etcd.Endpoints) == 0 && (etcd.User != "" || o.etcdTLS != certs.Files{}) {
		return errors.New("the --etcd-* flags need --etcd")
	}
	if (etcd.User == "") != (etcd.Password() == "") {
		return errors.New("--etcd-user and --etcd-password-file go together; pass both or neither")
	}
	etcd.TLS, err = o.dialTLS("--etcd-tls", o.etcdTLS)
	return err
}

func (o *options) secureOldPool() error {
	password, err := o.poolPassword.follow(o.node.Logger)
	if err != nil {
		return err
	}
	if password() != "" {
		o.node.OldPool.Password = password
	}
	o.node.OldPool.TLS, err = o.dialTLS("--migrate-tls", o.poolTLS)
	return err
}
