package etcd

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// etcd sets aside two log segments of 64 MB each, and has no option for it but
// this variable. A node's settings take kilobytes.
func init() { wal.SegmentSizeBytes = 4 << 20 } //nolint:gochecknoinits // must be set before any server reads it

const (
	embeddedStartTimeout = time.Minute
	// embeddedQuota bounds etcd's file. It also sizes etcd's
	// memory map, which is 10 GiB by default.
	embeddedQuota = 256 << 20
)

// Embed starts a single-member etcd on dir. It listens nowhere: the client
// calls it directly. After an error, parts of it may still be running.
func Embed(dir string, log hclog.Logger) (*Conn, error) { return embedWithin(dir, embeddedQuota, log) }

// embedWithin is Embed with a quota in bytes.
func embedWithin(dir string, quota int64, log hclog.Logger) (*Conn, error) {
	core := logCore{log: log, running: new(atomic.Bool), failed: make(chan error, 1)}
	started := make(chan *embed.Etcd, 1)
	go func() {
		defer func() {
			if p := recover(); p != nil {
				core.fail(damaged(fmt.Sprint(p)))
			}
		}()
		server, err := embed.StartEtcd(embeddedConfig(dir, quota, core))
		if err != nil {
			core.fail(err)
			return
		}
		select {
		case <-server.Server.ReadyNotify():
			started <- server
		case <-server.Server.StopNotify():
			core.fail(errors.New("it stopped while starting"))
		}
	}()
	select {
	case server := <-started:
		core.running.Store(true)
		return connectTo(server, quota, log), nil
	case err := <-core.failed:
		return nil, err
	case <-time.After(embeddedStartTimeout):
		return nil, fmt.Errorf("it did not start within %s", embeddedStartTimeout)
	}
}

func connectTo(server *embed.Etcd, quota int64, log hclog.Logger) *Conn {
	ctx, cancel := context.WithCancel(context.Background())
	var tending sync.WaitGroup
	tending.Go(func() { tend(ctx, server.Server, quota, log) })
	c := &Conn{stop: func() {
		cancel()
		tending.Wait()
		server.Close()
	}}
	c.links = []*link{{conn: c, client: v3client.New(server.Server)}}
	c.current.Store(c.links[0])
	return c
}

func damaged(cause string) error {
	return fmt.Errorf("%s; if its data is damaged, move the folder etcd away, and the node refills it from snapshot.json", cause)
}

func embeddedConfig(dir string, quota int64, core logCore) *embed.Config {
	c := embed.NewConfig()
	c.Name, c.Dir = "embedded", dir
	c.InitialCluster = c.InitialClusterFromName(c.Name)
	c.ListenPeerUrls, c.ListenClientUrls, c.AdvertiseClientUrls = nil, nil, nil
	c.EnableGRPCGateway = false

	// A lone member still sits out one election before it serves. Shorter ticks
	// would start it sooner, and wake an idle process more often.
	c.TickMs, c.ElectionMs = 50, 250
	c.BackendBatchInterval = time.Second

	c.AutoCompactionMode, c.AutoCompactionRetention = embed.CompactorModeRevision, "1000"
	c.SnapshotCount, c.SnapshotCatchUpEntries = 1000, 100
	c.QuotaBackendBytes = quota
	c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.New(core))
	return c
}

// logCore passes on what etcd says before it gives up, and its lesser errors
// for debugging. etcd reports an orderly stop as errors too.
type logCore struct {
	log     hclog.Logger
	running *atomic.Bool
	failed  chan error
}

func (logCore) Enabled(l zapcore.Level) bool        { return l >= zapcore.ErrorLevel }
func (c logCore) With([]zapcore.Field) zapcore.Core { return c }
func (logCore) Sync() error                         { return nil }

func (c logCore) Check(e zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(e.Level) {
		return checked.AddCore(e, c)
	}
	return checked
}

func (c logCore) Write(e zapcore.Entry, fields []zapcore.Field) error {
	said := e.Message
	for _, f := range fields {
		if f.Type == zapcore.ErrorType {
			said += fmt.Sprint(": ", f.Interface)
		}
	}
	switch {
	case e.Level < zapcore.PanicLevel:
		c.log.Debug("embedded etcd", "said", said)
	case c.running.Load():
		c.log.Error("embedded etcd failed", "said", said)
	default:
		// On return etcd would panic or exit, on a goroutine of its own.
		c.fail(damaged(said))
		select {}
	}
	return nil
}

// fail passes on the first reason why the start failed.
func (c logCore) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}
