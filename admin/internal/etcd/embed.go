package etcd

import (
	"context"
	"errors"
	"fmt"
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

const embeddedStartTimeout = time.Minute

// Embed starts a single-member etcd on dir. It listens nowhere: the client
// calls it directly.
func Embed(ctx context.Context, dir string, log hclog.Logger) (conn *Conn, err error) {
	// etcd panics on some kinds of damaged data.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("its data is damaged: %v", p)
		}
	}()
	server, err := embed.StartEtcd(embeddedConfig(dir, log))
	if err != nil {
		return nil, err
	}
	select {
	case <-server.Server.ReadyNotify():
	case <-server.Server.StopNotify():
		err = errors.New("it stopped while starting")
	case <-time.After(embeddedStartTimeout):
		err = fmt.Errorf("it did not start within %s", embeddedStartTimeout)
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		server.Close()
		return nil, err
	}
	conn = &Conn{events: &events{}, stop: server.Close}
	conn.client.Store(v3client.New(server.Server))
	return conn, nil
}

func embeddedConfig(dir string, log hclog.Logger) *embed.Config {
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
	// The quota also sizes the memory map, which is 10 GiB by default.
	c.QuotaBackendBytes = 256 << 20
	c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.New(logCore{log}))
	return c
}

// logCore passes on what etcd says before it gives up, and its lesser errors
// for debugging. etcd reports an orderly stop as errors too.
type logCore struct{ log hclog.Logger }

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
	level := hclog.Debug
	if e.Level > zapcore.ErrorLevel {
		level = hclog.Error
	}
	args := []any{"said", e.Message}
	for _, f := range fields {
		if f.Type == zapcore.ErrorType {
			args = append(args, "error", f.Interface)
		}
	}
	c.log.Log(level, "embedded etcd failed", args...)
	return nil
}
