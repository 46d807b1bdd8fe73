package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/routing/refusal"
)

// askSentinel returns the master that the source names, if that server agrees.
//
// A Sentinel's word alone is not enough. Kubernetes operators start Sentinels on a
// made-up master, leave some on one that is gone, and make them forget their peers
// and their epoch with RESET, REMOVE and MONITOR.
func (s *source) askSentinel(ctx context.Context, last *Layout) (*Layout, error) {
	v, down, err := s.namedMaster(ctx, last)
	switch {
	case err != nil:
		return nil, err
	case !slices.Equal(v.Ranges, last.Ranges):
		return v, s.confirm(ctx, v)
	case down:
		return nil, fmt.Errorf("a Sentinel that cannot reach the master %s", v.master())
	}
	v.history, v.epoch = last.history, max(v.epoch, last.epoch)
	return v, nil
}

// namedMaster also reports whether the Sentinel takes that master for down. Only
// GET-MASTER-ADDR-BY-NAME is demanded of a user, as in Sentinel's client specification.
func (s *source) namedMaster(ctx context.Context, last *Layout) (v *Layout, down bool, err error) {
	v = &Layout{Mode: Sentinel, name: cmp.Or(s.target.masterName, last.name)}
	if v.name == "" {
		if v.name, err = s.onlyMaster(ctx); err != nil {
			return nil, false, err
		}
	}
	// The record comes first: during a failover, the address changes before it.
	record, _ := s.sentinel.Do(ctx, "SENTINEL", "MASTER", v.name).Slice()
	addr, err := s.sentinel.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", v.name).StringSlice()
	if len(addr) != 2 {
		if names, listing := s.masterNames(ctx); listing == nil || refusal.Of(listing) == refusal.Login {
			err = cmp.Or(listing, fmt.Errorf("a Sentinel of the masters %q, and not of %q; name one with ?master= in the URL", names, v.name))
		}
		return nil, false, cmp.Or(err, errors.New("a Sentinel that gives no address for the master"))
	}
	if host, _ := address.Split(s.addr); address.IsWildcard(addr[0]) || address.IsLoopback(addr[0]) && !isLocal(ctx, host) {
		return nil, false, fmt.Errorf("a Sentinel that names the master by %s, which is no address for other machines", addr[0])
	}
	v.Ranges = []Range{{0, Slots - 1, net.JoinHostPort(addr[0], addr[1])}}
	v.epoch, _ = strconv.ParseUint(field(record, "config-epoch"), 10, 64)
	// Before Redis 6.2 a Sentinel does not tell its own id.
	own, _ := s.sentinel.Do(ctx, "SENTINEL", "MYID").Text()
	v.IDs = []string{own, field(record, "runid")}
	peers, err := s.sentinelList(ctx, "SENTINEL", "SENTINELS", v.name)
	if err != nil && !refusal.Lasting(err) {
		return nil, false, err
	}
	for _, peer := range peers {
		v.IDs = append(v.IDs, field(peer, "runid"))
		v.peers = append(v.peers, net.JoinHostPort(field(peer, "ip"), field(peer, "port")))
	}
	v.IDs = slices.DeleteFunc(v.IDs, func(id string) bool { return id == "" })
	return v, strings.Contains(field(record, "flags"), "_down"), nil
}

// isLocal reports whether host is this machine.
func isLocal(ctx context.Context, host string) bool {
	ips, _ := net.DefaultResolver.LookupIP(ctx, "ip", host)
	own, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(ips, func(ip net.IP) bool {
		return ip.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool { return strings.HasPrefix(a.String(), ip.String()+"/") })
	})
}

// confirm asks the master of v for its role, and for the history of its data.
func (s *source) confirm(ctx context.Context, v *Layout) error {
	server := s.target.probe(v.master(), s.target.Data)
	defer server.Close()
	info, err := AskInfo(ctx, server.Client)
	switch {
	case refusal.Of(err) == refusal.Login:
		return nil // The links will say so, and follow the password as it changes.
	case err != nil:
		return fmt.Errorf("a Sentinel whose master %s does not answer: %w", v.master(), err)
	case info["role"] == "slave":
		return fmt.Errorf("a Sentinel whose master %s is a replica", v.master())
	}
	v.history, v.parent = info["master_replid"], info["master_replid2"]
	return nil
}

func (s *source) masterNames(ctx context.Context) (names []string, _ error) {
	masters, err := s.sentinelList(ctx, "SENTINEL", "MASTERS")
	if refusal.Of(err) == refusal.Login {
		return nil, fmt.Errorf("the Sentinel password is missing or wrong: %w", err)
	}
	for _, master := range masters {
		names = append(names, field(master, "name"))
	}
	return names, err
}

func (s *source) onlyMaster(ctx context.Context) (string, error) {
	switch names, err := s.masterNames(ctx); {
	case refusal.Of(err) == refusal.NoPermission:
		return "", fmt.Errorf("a Sentinel that will not list its masters (%w); name one with ?master= in the URL", err)
	case err != nil:
		return "", err
	case len(names) != 1:
		return "", fmt.Errorf("a Sentinel of the masters %q; name one of them with ?master= in the URL", names)
	default:
		return names[0], nil
	}
}

// Witness is what one Sentinel says.
type Witness struct {
	Addr   string
	Master string // its address
	Err    error  // why it names none
	// Ambiguity is why a gateway that starts now could not tell which master is meant.
	Ambiguity error
}

// Witnesses asks every Sentinel that is known. It returns none for a deployment
// of another kind.
func (t *Target) Witnesses(ctx context.Context) []Witness {
	last := t.found.Load()
	if last == nil || last.Mode != Sentinel {
		return nil
	}
	addrs := slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.seeds, last.peers))))
	all := make([]Witness, len(addrs))
	var asking sync.WaitGroup
	for i, addr := range addrs {
		asking.Go(func() {
			s, w := newSource(t, addr), &all[i]
			defer s.close()
			v, _, err := s.namedMaster(ctx, last)
			if *w = (Witness{Addr: addr, Err: err}); err != nil {
				return
			}
			if w.Master = v.master(); t.masterName == "" {
				_, w.Ambiguity = s.onlyMaster(ctx)
			}
		})
	}
	asking.Wait()
	return all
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
