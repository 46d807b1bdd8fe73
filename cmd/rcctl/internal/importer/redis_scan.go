package importer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

const scanCount = 1000

// redisAdvice explains Redis's refusals.
var redisAdvice = map[refusal.Kind]string{
	refusal.Login: "it wants a login, or has refused the login. Pass --source-password-file, and any user as in redis://USER@HOST:PORT",
	refusal.NoPermission: "it forbids the listing or the reading. The user needs CLUSTER SLOTS, CLUSTER NODES and SCAN, " +
		"and HSTRLEN, HMGET, STRLEN, GET and PTTL on rc:*",
	refusal.Unsupported: "it is no Redis server with data, or a command has been turned off",
	refusal.Busy:        "it is busy with a script. Try again later",
	refusal.Loading:     "it is still loading its data. Try again later",
}

func explainRedis(err error) error {
	if advice, ok := redisAdvice[refusal.Of(err)]; ok {
		return fmt.Errorf("%s (it said %w)", advice, refusal.Words(err))
	}
	if errors.Is(err, routing.ErrSlotsMoved) {
		return fmt.Errorf("some items may be missed, since %w. Run the import again once the cluster is steady", err)
	}
	return err
}

// openRouter reaches the source as a gateway reaches its Redis.
func (s Source) openRouter() (*routing.Router, error) {
	config := topology.Config{URLs: slices.Clone(s.URLs), Password: s.CurrentPassword, ReadOnly: true}
	if s.Pool.Login.TLS != nil {
		config.TLS = func() *tls.Config { return s.Pool.Login.TLS }
	}
	for i, url := range config.URLs {
		// The flags for certificates turn TLS on by themselves.
		if _, rest, _ := strings.Cut(url, "://"); config.TLS != nil {
			config.URLs[i] = "rediss://" + rest
		}
	}
	return routing.Open(config)
}

// keyScan lists the items' keys on every master. It meets every key that lasts
// throughout, perhaps twice, or else ends with an error.
type keyScan struct {
	keys   chan string
	err    error // set before keys is closed
	cancel context.CancelFunc
}

func startScan(ctx context.Context, router *routing.Router, prefix string) *keyScan {
	s := &keyScan{keys: make(chan string, scanCount)}
	ctx, s.cancel = context.WithCancel(ctx)
	go func() {
		defer close(s.keys)
		s.err = router.Sweep(ctx, func(ctx context.Context, m routing.Master) error { return s.scanMaster(ctx, m, prefix) })
	}()
	return s
}

func (s *keyScan) scanMaster(ctx context.Context, m routing.Master, prefix string) error {
	scan := m.Client.Scan(ctx, 0, keyspace.Pattern, scanCount).Iterator()
	for key := range scan.Vals(ctx) {
		if ctx.Err() != nil {
			break
		}
		if name, _ := keyspace.Parse(key); name.Namespace == store.DefaultNamespace && strings.HasPrefix(name.Key, prefix) {
			s.keys <- key // stop takes those that nobody wants.
		}
	}
	return cmp.Or(scan.Err(), ctx.Err())
}

// take returns up to n keys, and none at the end.
func (s *keyScan) take(n int) (keys []string, _ error) {
	for key := range s.keys {
		if keys = append(keys, key); len(keys) == n {
			break
		}
	}
	if len(keys) == 0 {
		return nil, explainRedis(s.err)
	}
	return keys, nil
}

func (s *keyScan) stop() {
	s.cancel()
	for scanning := true; scanning; {
		_, scanning = <-s.keys
	}
}
