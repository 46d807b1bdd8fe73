package routing

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// ask returns the source's layout. A deployment that is known to be a cluster, or
// to have Sentinels, stays so: a seed that returns as something else is ignored.
func (s *source) ask(ctx context.Context, t *target, mode string) (*layout, error) {
	if mode == modeSentinel {
		return s.askSentinel(ctx, t.masterName)
	}
	v, err := s.askCluster(ctx)
	if err == nil || mode == modeCluster {
		return v, err
	}
	switch s.modeBehind(ctx, err) {
	case modeSentinel:
		return s.askSentinel(ctx, t.masterName)
	case modeSingle:
		if len(t.seeds) > 1 {
			// Gateways that picked different servers would hold different items.
			return nil, errors.New("a single server, but several URLs are given; name only it, or a cluster, or Sentinels")
		}
		return &layout{mode: modeSingle, ranges: []slotRange{{0, slotCount - 1, s.addr}}}, nil
	}
	return nil, err
}

// modeBehind tells what kind of server refused CLUSTER SLOTS, or returns "".
func (s *source) modeBehind(ctx context.Context, refusal error) string {
	switch {
	case says(refusal, "cluster support disabled"):
		return modeSingle
	case says(refusal, "unknown command"):
		if says(s.data.Do(ctx, "SENTINEL", "MASTERS").Err(), "unknown command") {
			return modeSingle
		}
		return modeSentinel
	case says(refusal, "NOPERM"):
		// Every user may say HELLO.
		hello, _ := s.data.Do(ctx, "HELLO", "2").Slice()
		if field(hello, "mode") == "standalone" {
			return modeSingle
		}
	case says(refusal, "NOAUTH"), says(refusal, "WRONGPASS"), says(refusal, "without any password"):
		if s.sentinel.Do(ctx, "SENTINEL", "MASTERS").Err() == nil {
			return modeSentinel
		}
	}
	return ""
}

func says(err error, words string) bool { return err != nil && strings.Contains(err.Error(), words) }

// field finds name in a reply that alternates names and values.
func field(pairs []any, name string) string {
	for pair := range slices.Chunk(pairs, 2) {
		if pair[0] == name {
			value, _ := pair[len(pair)-1].(string)
			return value
		}
	}
	return ""
}

func (s *source) askCluster(ctx context.Context) (*layout, error) {
	ranges, err := s.data.ClusterSlots(ctx).Result() //nolint:staticcheck // Servers before 7.0 have nothing newer.
	if err != nil {
		return nil, err
	}
	v := &layout{mode: modeCluster}
	for _, slots := range ranges {
		if slots.Start < 0 || slots.End >= slotCount {
			return nil, errors.New("CLUSTER SLOTS names a slot that does not exist")
		}
		for i, server := range slots.Nodes {
			addr := resolve(server.Addr, s.addr)
			if addr == "" {
				continue
			}
			if i == 0 {
				v.ranges = append(v.ranges, slotRange{slots.Start, slots.End, addr})
			}
			if !slices.Contains(v.peers, addr) {
				v.peers, v.ids = append(v.peers, addr), append(v.ids, server.ID)
			}
		}
	}
	if len(v.ranges) == 0 {
		return nil, errors.New("a cluster node that knows of no slots")
	}
	slices.SortFunc(v.ranges, func(a, b slotRange) int { return a.first - b.first })
	return v, nil
}

func (s *source) askSentinel(ctx context.Context, name string) (*layout, error) {
	master, err := s.watchedMaster(ctx, name)
	if err != nil {
		return nil, err
	}
	name = field(master, "name")
	// During a failover this names the new master sooner than the list does.
	addr, err := s.sentinel.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name).StringSlice()
	if err != nil {
		return nil, err
	}
	if len(addr) != 2 {
		return nil, errors.New("a Sentinel that gives no address for the master")
	}
	v := &layout{mode: modeSentinel, ranges: []slotRange{{0, slotCount - 1, net.JoinHostPort(addr[0], addr[1])}}}
	v.epoch, _ = strconv.ParseUint(field(master, "config-epoch"), 10, 64)
	peers, err := s.sentinelList(ctx, "SENTINEL", "SENTINELS", name)
	for _, peer := range peers {
		v.peers = append(v.peers, net.JoinHostPort(field(peer, "ip"), field(peer, "port")))
	}
	return v, err
}

// watchedMaster returns the Sentinel's record of the master with the given
// name, or of its only master if name is empty.
func (s *source) watchedMaster(ctx context.Context, name string) ([]any, error) {
	masters, err := s.sentinelList(ctx, "SENTINEL", "MASTERS")
	if redis.IsAuthError(err) {
		return nil, fmt.Errorf("the Sentinel password is missing or wrong: %w", err)
	}
	if err != nil {
		return nil, err
	}
	names := make([]string, len(masters))
	for i, master := range masters {
		names[i] = field(master, "name")
		if names[i] == name || (name == "" && len(masters) == 1) {
			return master, nil
		}
	}
	return nil, fmt.Errorf("a Sentinel of the masters %q; name one of them with ?master= in the URL", names)
}

func (s *source) sentinelList(ctx context.Context, command ...any) ([][]any, error) {
	reply, err := s.sentinel.Do(ctx, command...).Slice()
	records := make([][]any, len(reply))
	for i, record := range reply {
		records[i], _ = record.([]any)
	}
	return records, err
}
