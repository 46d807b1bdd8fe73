package admin

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const (
	clientsFile = "clients.json"
	// saveClientsEvery is what a crash can lose.
	saveClientsEvery = 30 * time.Second
)

// savedClients is the contents of clientsFile.
type savedClients struct {
	Format int `json:"format"`
	gateway.Visitors
}

// recallClients reads what earlier runs have seen, and keeps the file current from then on.
// A node that stops also leaves its clients in etcd, since it may never run again.
func (s *service) recallClients(dir *datadir.Dir) {
	earlier := savedClients{1, s.gateway.Visitors()}
	if err := dir.ReadJSON(clientsFile, &earlier); err == nil && earlier.Format == 1 {
		s.gateway.RecallVisitors(earlier.Visitors)
	} else {
		s.log.Warn("rcctl clients starts afresh, since its file cannot be read", "file", dir.File(clientsFile), "format", earlier.Format, "error", err)
	}
	keepSaved(s, dir, clientsFile, saveClientsEvery, func() savedClients { return savedClients{1, s.gateway.Visitors()} })
	s.tasks.Go(func() {
		<-s.life.Done()
		if err := s.agent.LeaveClients(context.Background(), s.gateway.Visitors()); err != nil {
			s.log.Warn("rcctl clients will not list this node's clients until it runs again", "error", err)
		}
	})
}

func (s *service) ListClients(ctx context.Context, request *adminv1.ListClientsRequest) (*adminv1.ListClientsResponse, error) {
	if request.Within.AsDuration() < 0 {
		return nil, invalid(errors.New("within is negative"))
	}
	answers, unanswered, err := fanOut(ctx, s, request.Node, forwarding(request, peerAPI.ListClients, s.ownClients).alsoOutOfTouch())
	response, all := &adminv1.ListClientsResponse{Unanswered: unanswered}, map[[3]string]*adminv1.Client{}
	for _, a := range answers {
		response.CompleteSince = later(response.CompleteSince, a.reply.CompleteSince)
		for _, c := range a.reply.Clients {
			if who := [3]string{c.Namespace, c.Address, c.User}; all[who] == nil {
				all[who], response.Clients = c, append(response.Clients, c)
			} else {
				addClient(all[who], c)
			}
		}
	}
	if request.Node == "" {
		former := describeClients(s.agent.FormerClients(ctx), request)
		response.CompleteSince = later(response.CompleteSince, former.CompleteSince)
		for _, c := range former.Clients {
			if sum := all[[3]string{c.Namespace, c.Address, c.User}]; sum != nil {
				sum.LastSeen = later(sum.LastSeen, c.LastSeen) // A node that runs again has the counts too.
			} else {
				response.Clients = append(response.Clients, c)
			}
		}
	}
	for _, c := range response.Clients {
		slices.SortStableFunc(c.Prefixes, func(a, b *adminv1.KeyPrefix) int { return cmp.Compare(b.Operations, a.Operations) })
		c.Prefixes = c.Prefixes[:min(len(c.Prefixes), mostPrefixesShown)]
	}
	slices.SortStableFunc(response.Clients, func(a, b *adminv1.Client) int { return b.LastSeen.AsTime().Compare(a.LastSeen.AsTime()) })
	return response, err
}

// mostPrefixesShown also keeps a full list within one message.
const mostPrefixesShown = 3

func later(a, b *timestamppb.Timestamp) *timestamppb.Timestamp {
	if b.AsTime().After(a.AsTime()) {
		return b
	}
	return a
}

func addClient(sum, c *adminv1.Client) {
	sum.LastSeen, sum.Reads, sum.Writes = later(sum.LastSeen, c.LastSeen), sum.Reads+c.Reads, sum.Writes+c.Writes
	for _, p := range c.Prefixes {
		if i := slices.IndexFunc(sum.Prefixes, func(q *adminv1.KeyPrefix) bool { return bytes.Equal(p.Prefix, q.Prefix) }); i >= 0 {
			sum.Prefixes[i].Operations += p.Operations
		} else {
			sum.Prefixes = append(sum.Prefixes, p)
		}
	}
}

func (s *service) ownClients(_ context.Context, request *adminv1.ListClientsRequest) (*adminv1.ListClientsResponse, error) {
	return describeClients(s.gateway.Visitors(), request), nil
}

func describeClients(record gateway.Visitors, request *adminv1.ListClientsRequest) *adminv1.ListClientsResponse {
	response := &adminv1.ListClientsResponse{CompleteSince: timestamppb.New(record.Since)}
	for _, v := range record.Visitors {
		if request.Namespace != "" && v.Namespace != request.Namespace || request.Within != nil && time.Since(v.LastSeen) > request.Within.AsDuration() {
			continue
		}
		c := &adminv1.Client{Namespace: v.Namespace, Address: v.Address, User: v.User, LastSeen: timestamppb.New(v.LastSeen), Reads: v.Reads, Writes: v.Writes}
		for _, p := range v.Prefixes {
			c.Prefixes = append(c.Prefixes, &adminv1.KeyPrefix{Prefix: p.Text, Operations: p.Operations})
		}
		response.Clients = append(response.Clients, c)
	}
	return response
}
