package topology

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/redcouch/redcouch/routing/refusal"
)

func (s *source) askSentinel(ctx context.Context) (*Layout, error) {
	master, err := s.watchedMaster(ctx, s.target.masterName)
	if err != nil {
		return nil, err
	}
	name := field(master, "name")
	// During a failover this names the new master sooner than the list does.
	addr, err := s.sentinel.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name).StringSlice()
	if err != nil {
		return nil, err
	}
	if len(addr) != 2 {
		return nil, errors.New("a Sentinel that gives no address for the master")
	}
	v := &Layout{Mode: Sentinel, Ranges: []Range{{0, Slots - 1, net.JoinHostPort(addr[0], addr[1])}}}
	v.epoch, _ = strconv.ParseUint(field(master, "config-epoch"), 10, 64)
	// Before Redis 6.2 a Sentinel does not tell its own id.
	own, _ := s.sentinel.Do(ctx, "SENTINEL", "MYID").Text()
	v.IDs = []string{own, field(master, "runid")}
	peers, err := s.sentinelList(ctx, "SENTINEL", "SENTINELS", name)
	for _, peer := range peers {
		v.IDs = append(v.IDs, field(peer, "runid"))
		v.peers = append(v.peers, net.JoinHostPort(field(peer, "ip"), field(peer, "port")))
	}
	v.IDs = slices.DeleteFunc(v.IDs, func(id string) bool { return id == "" })
	return v, err
}

// watchedMaster returns the Sentinel's record of the master with the given
// name, or of its only master if name is empty.
func (s *source) watchedMaster(ctx context.Context, name string) ([]any, error) {
	masters, err := s.sentinelList(ctx, "SENTINEL", "MASTERS")
	if refusal.Of(err) == refusal.Login {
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
