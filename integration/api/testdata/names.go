// This program uses each Go name that the release's manual shows, outside package
// client. It must compile against the release too, so it cannot be bent to fit a
// change. When a release is made, add the names that its manual has gained.
package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"io/fs"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"

	_ "github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

func main() {}

func is[T any](T) {}

func configuration(c gateway.Config, s gateway.Snapshot, u gateway.User) {
	is[func(gateway.Config) (*gateway.Gateway, error)](gateway.New)
	is[store.Store](c.Store)
	is[hclog.Logger](c.Logger)
	is[hclog.Logger](c.Audit)
	is[string](c.Version)
	is[*gateway.Snapshot](c.Snapshot)
	is[*tls.Config](c.TLS)
	is[fs.FileMode](c.SocketMode)
	is[func(context.Context, string, time.Time) error](c.ScheduleFlush)

	s.Settings = gateway.DefaultSettings()
	is[bool](s.Settings.AuthRequired)
	is[[]gateway.User](s.Users)
	is[[]byte](s.Secret)
	_ = s.Cluster

	is[string](u.Name)
	is[[]string](u.Namespaces)
	is[func(string, time.Duration) (gateway.User, error)](u.WithPassword)
	_, _ = json.Marshal(u)
}

func calls(ctx context.Context, g *gateway.Gateway) {
	is[func(string) (net.Addr, error)](g.Listen)
	is[func(gateway.Snapshot) error](g.Apply)
	is[func(gateway.Snapshot, ...string) error](g.Amend)
	is[func(time.Duration) <-chan struct{}](g.Drain)
	is[func() error](g.Undrain)
	is[bool](g.State() == "serving")
	is[func() error](g.Close)

	is[func() []gateway.Counter](g.Counters)
	is[func(context.Context) ([]gateway.Counter, error)](g.StoreCounters)
	is[func(uint64) bool](g.Kill)
	_, _, _, _, _ = g.Operations()[0], g.Connections()[0], g.Namespaces()[0], g.HotKeys()[0], g.SlowLog()[0]
	<-g.Monitor(ctx, gateway.Filter{})
}

func stores(s store.Store, cache *memory.Store, b *store.Batch) {
	is[func(*store.Batch)](s.Do)
	is[func(context.Context, string) error](s.Flush)
	is[func() error](s.Close)
	is[[]store.Op](b.Ops)
	is[func(store.Store) (store.Lister, bool)](store.As[store.Lister])

	is[func(int64) *memory.Store](memory.New)
	is[store.Store](cache)
	is[store.Cutter](cache)
	is[func(string, []byte, time.Duration) error](cache.Set)
	is[func(string) ([]byte, bool)](cache.Get)

	shared, err := redis.Open(redis.Config{URLs: []string{}})
	is[store.Store](shared)
	is[store.Cutter](shared)
	is[error](err)
}
