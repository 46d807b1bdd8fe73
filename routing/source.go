package routing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/refusal"
)

// lookAgainAfter is the least time between two new connections to a single
// server, which are made to see who is behind its name.
const lookAgainAfter = time.Second

var errNoSlots = errors.New("a cluster node that knows of no slots")

// source is a server that can be asked for a layout.
type source struct {
	target         *target
	addr           string
	seed           bool    // a URL names it
	data, sentinel *client // the same server, with either login
	foreign        bool    // its last answer was of another deployment; the finder's

	busy    atomic.Bool // a question is open, so another would only add a connection
	renewed time.Time   // belongs to the open question
}

func newSource(t *target, addr string) *source {
	with := func(as *login) *client {
		// No database is selected, since the server may be a Sentinel.
		return newClient(addr, as, 0, func(ctx context.Context) (net.Conn, error) {
			conn, _, err := t.connect(ctx, addr, greeting{as, 0, ping})
			return conn, err
		})
	}
	return &source{target: t, addr: addr, seed: slices.Contains(t.seeds, addr), data: with(t.data), sentinel: with(t.sentinel)}
}

func (s *source) close() { _, _ = s.data.Close(), s.sentinel.Close() }

// ask returns the source's layout. The mode is that of the last layout, or else
// the URL's.
func (s *source) ask(ctx context.Context, mode string) (*layout, error) {
	if mode == modeSingle && time.Since(s.renewed) > lookAgainAfter {
		s.renewed = time.Now()
		s.data.renew()
	}
	told, err := s.askAs(ctx, mode)
	if err != nil {
		// The login may have expired, or the name may lead elsewhere by now.
		s.data.renew()
		s.sentinel.renew()
	}
	return told, err
}

// askAs keeps a deployment that is known to be a cluster, or to have Sentinels,
// so: a seed that returns as something else is ignored.
func (s *source) askAs(ctx context.Context, mode string) (*layout, error) {
	switch {
	case mode == modeSentinel:
		return s.askSentinel(ctx)
	case s.target.mode == modeSingle:
		return s.askSingle(ctx)
	}
	told, err := askCluster(ctx, s.data.Client, s.addr)
	if err == nil || mode == modeCluster {
		return told, err
	}
	if mode, err = s.modeBehind(ctx, err); err != nil {
		return nil, err
	}
	if mode == modeSentinel {
		return s.askSentinel(ctx)
	}
	return s.askSingle(ctx)
}

// modeBehind tells what kind of server failed to answer CLUSTER SLOTS. Every
// service has its own words for that, so it goes by what else the server does.
func (s *source) modeBehind(ctx context.Context, failure error) (string, error) {
	asSentinel := func() error { return s.sentinel.Do(ctx, "SENTINEL", "MASTERS").Err() }
	if refusal.Of(failure) == refusal.Login {
		switch err := asSentinel(); {
		case err == nil:
			return modeSentinel, nil
		case refusal.Of(err) == refusal.Login && s.target.sentinel.password() != "":
			return "", fmt.Errorf("it refuses the Sentinel password (%w) and Redis's (%w)", err, failure)
		}
	}
	if !refusal.Lasting(failure) {
		return "", failure
	}
	mode, err := s.ownWord(ctx)
	switch {
	case err != nil:
		return "", err
	case mode == "standalone":
		return modeSingle, nil
	case mode == modeSentinel, mode != modeCluster && asSentinel() == nil:
		return modeSentinel, nil
	case mode == modeCluster, refusal.Of(failure) == refusal.NoPermission:
		return "", fmt.Errorf("it refuses CLUSTER SLOTS (%w); allow that, or add ?mode=single to the URL if this one address serves every key", failure)
	}
	return modeSingle, nil
}

// ownWord returns what the server calls its mode, or "" if it does not say.
func (s *source) ownWord(ctx context.Context) (string, error) {
	// Every user may say HELLO, but not every server knows it.
	hello, _ := s.data.Do(ctx, "HELLO", "2").Slice()
	if mode := field(hello, "mode"); mode != "" {
		return mode, nil
	}
	info, err := askInfo(ctx, s.data.Client)
	return info.mode(), err
}

func (s *source) askSingle(ctx context.Context) (*layout, error) {
	if len(s.target.seeds) > 1 {
		// Gateways that picked different servers would hold different items.
		return nil, errors.New("a single server, but several URLs are given; name only it, or a cluster, or Sentinels")
	}
	info, err := askInfo(ctx, s.data.Client)
	if err != nil {
		return nil, err
	}
	return &layout{mode: modeSingle, ranges: []slotRange{{0, slotCount - 1, s.addr}}, runID: info["run_id"]}, nil
}

// askCluster asks the node at source through c.
func askCluster(ctx context.Context, c *redis.Client, source string) (*layout, error) {
	ranges, err := c.ClusterSlots(ctx).Result() //nolint:staticcheck // Servers before 7.0 have nothing newer.
	if err != nil {
		return nil, err
	}
	v := &layout{mode: modeCluster}
	for _, slots := range ranges {
		if slots.Start < 0 || slots.End >= slotCount {
			return nil, errors.New("CLUSTER SLOTS names a slot that does not exist")
		}
		for i, server := range slots.Nodes {
			if !slices.Contains(v.ids, server.ID) {
				v.ids = append(v.ids, server.ID)
			}
			addr := resolve(server.Addr, source)
			if addr == "" {
				continue
			}
			if i == 0 {
				v.ranges = append(v.ranges, slotRange{slots.Start, slots.End, addr})
			}
			if !slices.Contains(v.peers, addr) {
				v.peers = append(v.peers, addr)
			}
		}
	}
	if len(v.ranges) == 0 {
		return nil, errNoSlots
	}
	slices.SortFunc(v.ranges, func(a, b slotRange) int { return a.first - b.first })
	slices.Sort(v.ids)
	return v, nil
}

// info is a server's answer to INFO.
type info map[string]string

// askInfo returns an empty info if the server keeps it to itself.
func askInfo(ctx context.Context, c *redis.Client) (info, error) {
	text, err := c.Info(ctx).Result()
	if err != nil && !refusal.Lasting(err) {
		return nil, err
	}
	fields := info{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields, nil
}

// mode knows Valkey's name for the field too.
func (i info) mode() string { return cmp.Or(i["redis_mode"], i["server_mode"]) }
