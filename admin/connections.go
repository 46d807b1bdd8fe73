package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const (
	usualConnectionLimit = 1000
	mostConnectionsShown = 100_000
)

// connectionFilter is a checked adminv1.ConnectionFilter.
type connectionFilter struct {
	id              uint64
	user, namespace string
	address         netip.AddrPort // its port is 0 for any
}

func (s *service) checkConnectionFilter(ctx context.Context, node string, f *adminv1.ConnectionFilter) (connectionFilter, error) {
	checked := connectionFilter{id: f.GetId(), user: f.GetUser(), namespace: f.GetNamespace()}
	if checked.id != 0 && node == "" {
		return checked, invalid(errors.New("a connection id needs a node, since each node numbers its connections separately"))
	}
	if checked.namespace != "" && node != s.identity.Name {
		// An older node would ignore the field, and close every namespace's connections.
		if older := s.roster(ctx).Lacking(cluster.KeepsMarks); len(older) > 0 {
			return checked, refusef("%s cannot select connections by namespace; upgrade it first, or select them by user", older[0])
		}
	}
	if text := f.GetAddress(); text != "" {
		if checked.address = parseRemote(text); !checked.address.IsValid() {
			return checked, invalid(fmt.Errorf("%.60q is not an IP address, with or without a port", text))
		}
	}
	return checked, nil
}

func parseRemote(text string) netip.AddrPort {
	host, port := address.Split(text)
	ip, err := netip.ParseAddr(host)
	if err != nil || port < 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(ip.Unmap(), uint16(port))
}

func (f connectionFilter) matches(c gateway.Connection) bool {
	if f.address.IsValid() {
		if remote := parseRemote(c.Remote); remote.Addr() != f.address.Addr() || f.address.Port() != 0 && remote != f.address {
			return false
		}
	}
	return (f.id == 0 || f.id == c.ID) && (f.user == "" || f.user == c.User) && (f.namespace == "" || f.namespace == c.Namespace)
}

func (s *service) matchingConnections(f connectionFilter) []gateway.Connection {
	return slices.DeleteFunc(s.gateway.Connections(), func(c gateway.Connection) bool { return !f.matches(c) })
}

func (s *service) ListConnections(ctx context.Context, request *adminv1.ListConnectionsRequest) (*adminv1.ListConnectionsResponse, error) {
	filter, err := s.checkConnectionFilter(ctx, request.Node, request.Filter)
	if err != nil {
		return nil, err
	}
	limit := int(min(cmp.Or(request.Limit, usualConnectionLimit), mostConnectionsShown))
	own := func(context.Context, *adminv1.ListConnectionsRequest) (*adminv1.ListConnectionsResponse, error) {
		matched := s.matchingConnections(filter)
		reply := &adminv1.ListConnectionsResponse{Matched: uint64(len(matched))}
		for _, c := range matched[:min(len(matched), limit)] {
			listener, _ := address.ParseListener(c.Listener) // It is bound, and so well formed.
			reply.Connections = append(reply.Connections, &adminv1.Connection{
				Node: s.identity.Name, Id: c.ID, Address: strings.ToValidUTF8(c.Remote, "?"), Protocol: c.Protocol,
				User: c.User, Namespace: c.Namespace, Tls: listener.TLS,
				StartTime: timestamppb.New(c.Opened), Idle: durationpb.New(c.Idle), Requests: c.Requests,
			})
		}
		return reply, nil
	}
	answers, silent, err := fanOut(ctx, s, request.Node, forwarding(request, peerAPI.ListConnections, own).alsoOutOfTouch())
	reply := &adminv1.ListConnectionsResponse{Unanswered: silent}
	for _, a := range answers {
		reply.Matched += a.reply.Matched
		reply.Connections = append(reply.Connections, a.reply.Connections...)
	}
	reply.Connections = reply.Connections[:min(len(reply.Connections), limit)]
	return reply, err
}

func (s *service) KillConnections(ctx context.Context, request *adminv1.KillConnectionsRequest) (*adminv1.KillConnectionsResponse, error) {
	filter, err := s.checkConnectionFilter(ctx, request.Node, request.Filter)
	if err != nil {
		return nil, err
	}
	if filter == (connectionFilter{}) && !request.All {
		return nil, invalid(errors.New("name an id, a user, a namespace or an address, or ask for all connections"))
	}
	kill := func(ctx context.Context, _ *adminv1.KillConnectionsRequest) (*adminv1.KillConnectionsResponse, error) {
		var killed uint64
		for _, c := range s.matchingConnections(filter) {
			if s.gateway.Kill(c.ID) {
				killed++
			}
		}
		s.audit(ctx, "conns kill", "id", filter.id, "user", filter.user, "namespace", filter.namespace, "address", request.Filter.GetAddress(), "killed", killed)
		return &adminv1.KillConnectionsResponse{Killed: killed}, nil
	}
	// On a node that is out of touch, nothing else ends a deleted user's connections.
	answers, silent, err := fanOut(ctx, s, request.Node, forwarding(request, peerAPI.KillConnections, kill).alsoOutOfTouch())
	reply := &adminv1.KillConnectionsResponse{Unanswered: silent}
	for _, a := range answers {
		reply.Killed += a.reply.Killed
	}
	return reply, err
}
