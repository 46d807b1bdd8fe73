// Rcctl operates a cluster of RedCouch gateways.
//
//	arguments ─▶ check ─▶ admin API (--admin), or memcached protocol (--server) ─▶ print
//
// Each command has a file, and is listed in root.go. Results go to standard
// output. Progress, warnings and errors go to standard error.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	// The first signal asks the command to tidy up, and a second one kills it.
	context.AfterFunc(ctx, stop)
	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	os.Exit(a.execute(ctx, os.Args[1:]))
}
