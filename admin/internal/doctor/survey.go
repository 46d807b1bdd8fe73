package doctor

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
)

// Backend is all that is known of one store.
type Backend struct {
	Name      string
	Redis     *Redis // nil for the in-process store
	Items     Items
	NearCache NearCache

	status *adminv1.GetStatusResponse
}

// Survey examines b, which is used with settings. ctx must have a deadline.
func Survey(ctx context.Context, b *backend.Backend, settings gateway.Settings) Backend {
	found := Backend{Name: b.Name, Items: Items{Encoding: settings.Encoding, IgnoreHashTags: settings.IgnoreHashTags}}
	if b.Redis == nil {
		return found
	}
	var near sync.WaitGroup
	if settings.NearCacheSize > 0 {
		near.Go(func() { found.NearCache = surveyNearCache(ctx, b.Redis.Router()) })
	}
	found.Redis = surveyRedis(ctx, b.Redis, settings.Terms(b.Name))
	found.Items.survey(ctx, b.Redis.Router(), found.Redis)
	near.Wait()
	return found
}

// Redis is what the masters say of themselves.
type Redis struct {
	Masters   []Master // by address
	Cluster   bool
	Sentinels []topology.Witness
	Err       error // why no master is known
}

// Master is one server's answers. A map is nil where the server refused the
// command, as managed services and ACLs do.
type Master struct {
	Addr   string
	Err    error // why it gave none
	Clock  *Clock
	Info   topology.Info
	Config map[string]string
	Nodes  string // CLUSTER NODES, or ""
	Access Access
}

// surveyRedis asks every master, and tries an item on it.
func surveyRedis(ctx context.Context, s backend.Redis, terms store.Terms) *Redis {
	router := s.Router()
	addrs, err := router.Masters(ctx)
	r := &Redis{Cluster: router.Mode() == "cluster", Err: err}
	if err != nil {
		return r
	}
	var asking sync.WaitGroup
	defer asking.Wait()
	asking.Go(func() { r.Sentinels = router.Sentinels(ctx) })
	var mu sync.Mutex
	err = router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		answers := ask(ctx, m, r.Cluster)
		if answers.Err == nil {
			answers.Access = probe(ctx, s, m, terms)
		}
		mu.Lock()
		defer mu.Unlock()
		r.Masters = append(r.Masters, answers)
		return answers.Err
	})
	// The router does not try a master that it knows to be down.
	for _, addr := range addrs {
		if err != nil && !slices.ContainsFunc(r.Masters, func(m Master) bool { return m.Addr == addr }) {
			r.Masters = append(r.Masters, Master{Addr: addr, Err: cmp.Or(lastError(router, addr), err)})
		}
	}
	slices.SortFunc(r.Masters, func(a, b Master) int { return strings.Compare(a.Addr, b.Addr) })
	return r
}

func lastError(router *routing.Router, addr string) error {
	for _, shard := range router.Shards() {
		if shard.Addr == addr && shard.LastError.Text != "" {
			return refusal.Line(shard.LastError.Text)
		}
	}
	return nil
}

func ask(ctx context.Context, server routing.Master, cluster bool) Master {
	m, c := Master{Addr: server.Addr}, server.Client
	answered := func(err error) bool {
		// A server that cannot save refuses PING, and still serves reads.
		if err != nil && !refusal.Lasting(err) && refusal.Of(err) != refusal.CannotSave {
			m.Err = cmp.Or(m.Err, err)
		}
		return err == nil
	}
	if answered(c.Ping(ctx).Err()); m.Err != nil {
		return m
	}
	asked := time.Now()
	if read, err := c.Time(ctx).Result(); answered(err) {
		m.Clock = new(ReadClock(asked, read, time.Now()))
	}
	if info, err := topology.AskInfo(ctx, c); answered(err) && len(info) > 0 {
		m.Info = info
	}
	// Redis 6 takes one pattern in a call. None of these matches a secret.
	for _, pattern := range []string{"hash-max-*", fullCoverage} {
		if config, err := c.ConfigGet(ctx, pattern).Result(); answered(err) {
			maps.Copy(config, m.Config)
			m.Config = config
		}
	}
	if cluster {
		if nodes, err := c.ClusterNodes(ctx).Result(); answered(err) {
			m.Nodes = nodes
		}
	}
	return m
}

func (r *Redis) answering() []Master {
	if r == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(r.Masters), func(m Master) bool { return m.Err != nil })
}
