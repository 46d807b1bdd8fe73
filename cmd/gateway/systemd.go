package main

import (
	"context"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/gateway"
)

// reportToSystemd tells systemd, if it started this process, when the node
// serves and when ctx ends. Call finish before the process exits.
func reportToSystemd(ctx context.Context, config *admin.Config) (finish func()) {
	log, started := config.Logger, config.Started
	report := func(state string) {
		if _, err := daemon.SdNotify(false, state); err != nil {
			log.Warn("cannot report to systemd", "state", state, "error", err)
		}
	}
	config.Started = func(g *gateway.Gateway) {
		started(g)
		report(daemon.SdNotifyReady)
	}
	reported := make(chan struct{})
	cancel := context.AfterFunc(ctx, func() {
		defer close(reported)
		report(daemon.SdNotifyStopping)
	})
	return func() {
		if !cancel() {
			<-reported
		}
	}
}
