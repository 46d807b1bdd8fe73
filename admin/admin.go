// Package admin is the control plane. It runs a gateway as one node of a cluster.
//
//	rcctl ─▶ gRPC service ─▶ etcd ─▶ every node's agent ─▶ gateway.Amend
//	             └─▶ the other nodes' services, for what only they know
//
// Settings, users and membership live in etcd, and reach the data plane as
// immutable snapshots. Counters and connections live on each node, and the node
// that is called gathers them. Run's goroutine starts and stops everything, and
// each RPC runs on a goroutine of gRPC's.
package admin

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc/health"

	"github.com/redcouch/redcouch/admin/internal/access"
	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/admin/internal/warden"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// service is a running node. Its fields are set before it answers any call.
type service struct {
	adminv1.UnimplementedAdminServiceServer

	config   Config
	log      hclog.Logger
	gateway  *gateway.Gateway
	agent    *cluster.Agent
	backends *backend.Set
	callers  *access.Policy
	file     *fileFollower
	peers    *peers
	health   *health.Server
	// identity is the part of the node's record that is known before it listens.
	identity cluster.Node

	wardens map[*backend.Backend]*warden.Warden
	// refused is nil until there are settings.
	refused atomic.Pointer[cluster.Refused]
	// locksNeeded has the namespaces for which item_locks is being turned on.
	locksNeeded sync.Map
	// emptying has those whose dropped collections are being emptied.
	emptying sync.Map
	// searched has the routers of the back ends in which a new cluster found no hashes.
	searched sync.Map

	// applying orders apply and Reapply, and guards their next four fields.
	applying  sync.Mutex
	applied   *cluster.Snapshot
	verdicts  map[string]warden.Verdict
	users     cluster.Users // as the gateway has them
	lockedOut bool          // logins are required, and there is no user

	// listening is set once the node has settings and has bound its client ports.
	listening atomic.Bool
	// lifecycle orders drains and undrains, and guards stopping.
	lifecycle sync.Mutex
	stopping  bool
	// life ends when the node has drained for good. Streams and tasks end with it.
	life  context.Context
	end   context.CancelFunc
	tasks sync.WaitGroup
}

// Run serves until ctx ends, then drains and returns nil. It returns an error
// only if the node cannot start, and names the cause by the gateway's flag.
func Run(ctx context.Context, config Config) error {
	err := run(ctx, config.withDefaults())
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil // It was stopped while starting.
	}
	return err
}

func run(ctx context.Context, config Config) error {
	first, callers, err := config.prepare()
	if err != nil {
		return err
	}
	dir, err := datadir.Open(config.DataDir)
	if err != nil {
		return fmt.Errorf("--data-dir %s: %w", config.DataDir, err)
	}
	defer dir.Close()

	api, err := bind("--admin", config.API.Address)
	if err != nil {
		return err
	}
	defer api.Close()
	var web net.Listener
	if config.HTTP != "" {
		if web, err = bind("--http", config.HTTP); err != nil {
			return err
		}
		defer web.Close()
	}

	conn, err := openEtcd(config, dir)
	if err != nil {
		return err
	}
	defer conn.Close()

	s, err := newService(config, first, callers, dir, conn, api.Addr())
	if err != nil {
		return err
	}
	defer s.close()
	defer s.serveAPI(api)()
	addresses := []any{"admin", api.Addr().String()}
	if web != nil {
		defer s.serveHTTP(web)()
		addresses = append(addresses, "http", web.Addr().String())
	}
	defer s.end()
	s.tasks.Go(s.watchCertificates) // An expired one may be why the node cannot join.

	listeners, err := s.join(ctx)
	if err != nil {
		return err
	}
	if config.Started != nil {
		config.Started(s.gateway)
	}
	s.noteUnusedFirstValues(first.Values)
	config.Notices.Info("ready", append(append([]any{"listen", strings.Join(listeners, ",")}, addresses...),
		"node", s.self().Name, "store", config.Backends[0].Address, "version", config.Version)...)
	s.tasks.Go(func() { s.followName(ctx) })
	s.tasks.Go(func() { s.forgetSilentNodes(ctx) })
	s.tasks.Go(func() { s.file.follow(ctx) })
	<-ctx.Done()
	s.shutDown()
	return nil
}

func bind(flag, at string) (net.Listener, error) {
	l, err := net.Listen("tcp", at)
	if err != nil {
		return nil, bindError(flag, at, err)
	}
	return l, nil
}

func bindError(flag, at string, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // The rest repeats the address.
	} else if cause, ok := errors.AsType[*os.SyscallError](err); ok {
		err = cause
	}
	return fmt.Errorf("%s %s: %w", flag, at, err)
}

func openEtcd(config Config, dir *datadir.Dir) (*etcd.Conn, error) {
	if len(config.Etcd.Endpoints) > 0 {
		return etcd.Dial(config.Etcd), nil
	}
	conn, err := etcd.Embed(dir.File("etcd"), config.Logger)
	if err != nil {
		return nil, fmt.Errorf("--data-dir %s: embedded etcd: %w", dir.Path, err)
	}
	return conn, nil
}

func newService(config Config, first cluster.First, callers *access.Policy, dir *datadir.Dir, conn *etcd.Conn, api net.Addr) (*service, error) {
	machine, _ := os.Hostname() // Without one, a restart is known by its data folder alone.
	s := new(service)
	backends := backend.Open(config.Backends, migrate.Config{
		Logger: config.Logger, Dir: dir.Path, Password: config.OldPool.Password, TLS: config.OldPool.TLS, GiveUp: s.giveUpForFlush,
	})
	*s = service{
		config: config, log: config.Logger, callers: callers, peers: newPeers(config.API, callers),
		backends: backends, health: newHealth(),
		identity: cluster.Node{
			Member: cluster.Member{Name: config.nodeName(machine, api)},
			Admin:  config.adminAddress(api), Version: config.Version, Features: cluster.Features(), Started: time.Now().UTC(),
			Instance: rand.Text(), Folder: dir.ID, Machine: machine,
			Closed: first.Values["auth_required"] == "true",
		},
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.identity, s.file = s.placed(s.identity), &fileFollower{service: s, dir: dir}
	s.resumeBeats(dir)
	var err error
	s.gateway, err = gateway.New(gateway.Config{
		Store: backends.Of(backend.Default).Store, Logger: config.Logger, Audit: config.Notices, Version: config.Version, TLS: config.TLS, SocketMode: config.SocketMode,
		NeedLocks: s.needLocks, ChangeManifest: s.changeManifest, TellFlush: s.tellFlush,
		ScheduleFlush: func(ctx context.Context, namespace string, at time.Time) error {
			if err := backends.Of(namespace).Store.MayFlushLater(namespace); err != nil && !at.IsZero() {
				return err
			}
			return s.agent.ScheduleFlush(ctx, namespace, at)
		},
	})
	if err != nil {
		return nil, err
	}
	first.Author = "node " + s.identity.Name
	s.applying.Lock() // The first snapshot needs the wardens, and they need the agent.
	defer s.applying.Unlock()
	s.agent = cluster.Start(cluster.Config{
		Cluster: config.Cluster, Instance: s.identity.Instance, Etcd: conn, Dir: dir, Logger: config.Logger,
		First: first, Apply: s.apply, Migrator: backends, Current: s.current, Flusher: servedCutter{backends, s}, Numbered: backends.SetNodeNumber,
		ExchangeNotes: s.gateway.ExchangeNotes,
	})
	s.appointWardens()
	s.recallClients(dir)
	return s, nil
}

func (s *service) apply(from *cluster.Snapshot) error {
	s.applying.Lock()
	defer s.applying.Unlock()
	return s.applyWith(from, s.verdictsIn(from))
}

func (s *service) applyWith(from *cluster.Snapshot, verdicts map[string]warden.Verdict) error {
	snapshot, removed := from.ForGateway(s.identity.Name, s.users)
	snapshot.Settings, snapshot.Namespaces = *s.settingsUnder(from, warden.Others, verdicts), s.namespacesIn(from, verdicts)
	s.noteNoUsers((s.identity.Closed || from.InForce.AnyLogins()) && from.Users.Len() == 0)
	if verbosity := s.config.Verbosity; verbosity != hclog.NoLevel {
		snapshot.Settings.LogLevel = min(snapshot.Settings.LogLevel, verbosity)
	}
	if err := s.gateway.Amend(snapshot, removed...); err != nil {
		return err
	}
	s.users, s.applied, s.verdicts = from.Users, from, verdicts
	s.noteRefused(from, verdicts)
	return nil
}

// join opens the client ports, and returns their addresses. Until the real
// settings are in force they stay closed, since the defaults ask for no login.
func (s *service) join(ctx context.Context) ([]string, error) {
	if err := s.agent.AwaitSettings(ctx); err != nil {
		return nil, fmt.Errorf("--etcd-user %q: %w", s.config.Etcd.User, err)
	}
	self := s.identity
	if err := s.agent.AwaitName(ctx, self); err != nil {
		return nil, fmt.Errorf("--node %s: %w", self.Name, err)
	}
	s.file.start(ctx)
	if err := s.checkDoor(); err != nil {
		return nil, err
	}
	s.startWardens(ctx)
	var bound []address.Listener
	var addresses []string
	for _, text := range s.config.Listen {
		addr, err := s.gateway.Listen(text)
		if err != nil {
			return nil, bindError("--listen", text, err)
		}
		l, _ := address.ParseListener(text) // Config.check has seen it.
		l.Address = l.Bound(addr)
		bound, addresses = append(bound, l), append(addresses, l.String())
	}
	self.State, self.Listeners = gateway.Serving, addresses
	self.Member, self.Address = s.config.advertised(ctx, self.Name, bound)

	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	s.agent.Join(ctx, s.placed(self).WithRefused(*s.refused.Load()))
	s.tasks.Go(s.confirmSettings)
	s.resumeEmptying()
	s.listening.Store(true)
	s.noteHealth()
	return addresses, nil
}

// self is this node's record, with the state that it is in now.
func (s *service) self() cluster.Node {
	self, joined := s.agent.Self()
	if !joined {
		return s.identity
	}
	self.State = self.StateIf(s.gateway.State())
	return self
}

// unready returns why clients should not be sent here, or nil.
func (s *service) unready() error {
	if !s.listening.Load() {
		return errors.New("starting")
	}
	if state := s.gateway.State(); state != gateway.Serving {
		return errors.New(string(state))
	}
	if r := s.refused.Load(); r.All {
		return errors.New("refusing; see `rcctl doctor`")
	}
	return nil
}

func (s *service) close() {
	_ = s.gateway.Close() // Nothing is left to do about a listener that will not close.
	s.tasks.Wait()
	s.agent.Close()
	s.backends.Close()
	s.peers.close()
}
