package topology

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

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/routing/refusal"
)

// lookAgainAfter is the least time between two new connections to a single
// server, which are made to see who is behind its name.
const lookAgainAfter = time.Second

var (
	errNoSlots = errors.New("a cluster node that knows of no slots")
	errSeveral = errors.New("a single server, but several URLs are given; name only it, or a cluster, or Sentinels")
)

// source is a server that can be asked for a layout.
type source struct {
	target         *Target
	addr           string
	seed           bool    // a URL names it
	data, sentinel *Client // the same server, with either login
	foreign        bool    // its last answer was of another deployment; the finder's

	busy    atomic.Bool // a question is open, so another would only add a connection
	renewed time.Time   // belongs to the open question
}

func newSource(t *Target, addr string) *source {
	return &source{target: t, addr: addr, seed: slices.Contains(t.seeds, addr), data: t.probe(addr, t.Data), sentinel: t.probe(addr, t.sentinel)}
}

// probe returns a client that selects no database, since the server may be a Sentinel.
func (t *Target) probe(addr string, as *Login) *Client {
	return newClient(addr, as, 0, func(ctx context.Context) (net.Conn, error) {
		conn, _, err := t.greet(ctx, addr, greeting{as, 0, Ping})
		return conn, err
	})
}

func (s *source) close() { _, _ = s.data.Close(), s.sentinel.Close() }

// ask returns the source's layout. Until there has been one, last has only the
// URL's mode.
func (s *source) ask(ctx context.Context, last *Layout) (*Layout, error) {
	if last.Mode == Single && time.Since(s.renewed) > lookAgainAfter {
		s.renewed = time.Now()
		s.data.Renew()
	}
	told, err := s.askAs(ctx, last)
	if err != nil {
		// The login may have expired, or the name may lead elsewhere by now.
		s.data.Renew()
		s.sentinel.Renew()
	}
	return told, err
}

// askAs asks the source for a layout of the same kind as the last. Once a deployment is
// known to be a cluster, or to have Sentinels, a seed that comes back as something else is
// ignored.
func (s *source) askAs(ctx context.Context, last *Layout) (*Layout, error) {
	mode := last.Mode
	switch {
	case mode == Sentinel:
		return s.askSentinel(ctx, last)
	case s.target.mode == Single:
		return s.askSingle(ctx)
	}
	told, err := askCluster(ctx, s.data.Client, s.addr)
	if err == nil || mode == Cluster {
		return told, err
	}
	if mode, err = s.modeBehind(ctx, err); err != nil {
		return nil, err
	}
	if mode == Sentinel {
		return s.askSentinel(ctx, last)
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
			return Sentinel, nil
		case refusal.Of(err) == refusal.Login && s.target.sentinel.Password() != "":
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
		return Single, nil
	case mode == Sentinel, mode != Cluster && asSentinel() == nil:
		return Sentinel, nil
	case mode == Cluster, refusal.Of(failure) == refusal.NoPermission:
		return "", fmt.Errorf("it refuses CLUSTER SLOTS (%w); allow that, or add ?mode=single to the URL if this one address serves every key", failure)
	}
	return Single, nil
}

// ownWord returns what the server calls its mode, or "" if it does not say.
func (s *source) ownWord(ctx context.Context) (string, error) {
	// Every user may say HELLO, but not every server knows it.
	hello, _ := s.data.Do(ctx, "HELLO", "2").Slice()
	if mode := field(hello, "mode"); mode != "" {
		return mode, nil
	}
	info, err := AskInfo(ctx, s.data.Client)
	return info.mode(), err
}

func (s *source) askSingle(ctx context.Context) (*Layout, error) {
	if len(s.target.seeds) > 1 {
		// Gateways that picked different servers would hold different items.
		return nil, errSeveral
	}
	info, err := AskInfo(ctx, s.data.Client)
	if err != nil {
		return nil, err
	}
	return &Layout{Mode: Single, Ranges: []Range{{0, Slots - 1, s.addr}}, RunID: info["run_id"]}, nil
}

// CheckMember returns an error unless c, a client of addr, leads into the cluster that
// has nodes with the given ids. It returns who has which slots, as that node says.
func CheckMember(ctx context.Context, c *redis.Client, addr string, ids []string) ([]Range, error) {
	told, err := askCluster(ctx, c, addr)
	switch {
	case errors.Is(err, errNoSlots), err == nil && !Overlap(told.IDs, ids):
		return nil, errForeign
	case err != nil:
		return nil, err
	}
	return told.Ranges, nil
}

// askCluster asks the node at source through c.
func askCluster(ctx context.Context, c *redis.Client, source string) (*Layout, error) {
	ranges, err := c.ClusterSlots(ctx).Result() //nolint:staticcheck // Servers before 7.0 have nothing newer.
	if err != nil {
		return nil, err
	}
	v := &Layout{Mode: Cluster, Replicas: map[string][]string{}}
	for _, slots := range ranges {
		if slots.Start < 0 || slots.End >= Slots {
			return nil, errors.New("CLUSTER SLOTS names a slot that does not exist")
		}
		for i, server := range slots.Nodes {
			if !slices.Contains(v.IDs, server.ID) {
				v.IDs = append(v.IDs, server.ID)
			}
			addr := Resolve(server.Addr, source)
			if addr == "" {
				continue
			}
			if i == 0 {
				v.Ranges = append(v.Ranges, Range{slots.Start, slots.End, addr})
			} else if master := Resolve(slots.Nodes[0].Addr, source); !slices.Contains(v.Replicas[master], addr) {
				v.Replicas[master] = append(v.Replicas[master], addr)
			}
			if !slices.Contains(v.peers, addr) {
				v.peers = append(v.peers, addr)
			}
		}
	}
	if len(v.Ranges) == 0 {
		return nil, errNoSlots
	}
	slices.SortFunc(v.Ranges, func(a, b Range) int { return a.First - b.First })
	slices.Sort(v.IDs)
	return v, nil
}

// Info is a server's answer to INFO.
type Info map[string]string

// AskInfo returns an empty Info if the server keeps it to itself.
func AskInfo(ctx context.Context, c *redis.Client) (Info, error) {
	text, err := c.Info(ctx).Result()
	if err != nil && !refusal.Lasting(err) {
		return nil, err
	}
	fields := Info{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields, nil
}

// mode knows Valkey's name for the field too.
func (i Info) mode() string { return cmp.Or(i["redis_mode"], i["server_mode"]) }

// Resolve turns an address that the node at source gave into one to dial, or
// into "" if it is unknown. Redis leaves out a host that equals its own, and
// the brackets of an IPv6 one.
func Resolve(addr, source string) string {
	colon := strings.LastIndexByte(addr, ':')
	if colon < 0 || addr[:colon] == "?" {
		return ""
	}
	sourceHost, _ := address.Split(source)
	return net.JoinHostPort(cmp.Or(strings.Trim(addr[:colon], "[]"), sourceHost), addr[colon+1:])
}
