package main

import (
	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/client"
)

// serverOptions is the flags that reach a memcached endpoint.
type serverOptions struct {
	endpoint
	user, passwordFile string
	// mistaken means that the command line names another --admin than the default, but no
	// --server. The user then probably expects --admin to choose the gateway for items too.
	mistaken bool
}

func (o *serverOptions) addFlags(flags *pflag.FlagSet) {
	o.endpoint.addFlags(flags, "server", "127.0.0.1:11210", "the `ADDR` where clients connect, for the commands on items: HOST:PORT, tls:HOST:PORT or unix:PATH")
	flags.StringVar(&o.user, "server-user", "", "log in to --server as this `USER`")
	flags.StringVar(&o.passwordFile, "server-password-file", "", "the `FILE` with the password of --server-user (or set RCCTL_SERVER_PASSWORD)")
}

// clientConfig checks the --server flags, and reads the files that they name.
func (a *app) clientConfig() (client.Config, error) {
	o := &a.server
	c := client.Config{User: o.user, Timeout: a.requestTimeout}
	if o.mistaken {
		// The default server may belong to another cluster than the one meant.
		return c, usagef("this command goes through --server, and not --admin. Pass --server with the address where that gateway's clients connect")
	}
	var err error
	if c.Addrs, c.TLS, err = o.resolve(); err != nil {
		return c, err
	}
	if o.user == "" {
		if o.passwordFile != "" {
			return c, usagef("--server-password-file needs --server-user")
		}
		return c, nil
	}
	c.Password, err = readSecret("--server-password-file", o.passwordFile, "RCCTL_SERVER_PASSWORD")
	if err == nil && c.Password == "" {
		err = usagef("--server-user needs --server-password-file or RCCTL_SERVER_PASSWORD")
	}
	return c, err
}
