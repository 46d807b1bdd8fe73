// Gateway serves memcached clients from Redis, as one node of a cluster. Run it
// with --help for its flags, or see docs/flags.md.
//
//	flags, environment ─▶ options ─▶ store + admin.Config ─▶ admin.Run
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/cmd/gateway/internal/governor"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/textfile"
)

const (
	exitDone = iota
	exitFailed
	exitUsage
)

// version is stamped by a release build, with -ldflags "-X main.version=...".
var version string

func main() { os.Exit(run()) }

func run() int {
	given := sources{os.Args[1:], os.Environ(), textfile.ReadFile}
	o, err := given.parse()
	switch {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Print(usage())
		return exitDone
	case err != nil:
		return fail(exitUsage, fmt.Errorf("%w (see --help)", err))
	case o.showVersion:
		fmt.Printf("gateway %s (%s, %s/%s)\n", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		return exitDone
	}
	if o.file.path != "" {
		o.node.File = follow(given, o.file)
	}
	config, err := o.assemble()
	if err == nil {
		err = config.Check()
	}
	defer o.closeStores()
	if err != nil {
		return fail(exitUsage, o.file.locate(err))
	}
	if o.check {
		fmt.Println("The configuration is valid.")
		return exitDone
	}
	removePIDFile, err := keepPIDFile(o.memcached.pidFile)
	if err != nil {
		return fail(exitFailed, err)
	}
	defer removePIDFile()

	// Neither a habitual reload nor the end of a log collector stops the cache.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
	ctx, restore := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGUSR1, os.Interrupt)
	defer restore()
	context.AfterFunc(ctx, restore) // A second signal does not wait for the drain.
	started := config.Started
	config.Started = func(g *gateway.Gateway) {
		started(g)
		go governor.Run(context.Background(), int(o.memcached.threads), g.Served)
	}
	defer reportToSystemd(ctx, &config)()

	if err := admin.Run(ctx, config); errors.Is(err, admin.ErrConfig) {
		return fail(exitUsage, err)
	} else if err != nil {
		return fail(exitFailed, err)
	}
	config.Logger.Info("stopped")
	return exitDone
}

var urlLogin = regexp.MustCompile(`://\S*@`)

// fail prints one line. A misplaced argument may be a URL with a password.
func fail(code int, err error) int {
	fmt.Fprintln(os.Stderr, "gateway:", urlLogin.ReplaceAllString(strings.Join(strings.Fields(err.Error()), " "), "://...@"))
	return code
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	return cmp.Or(version, "devel")
}
