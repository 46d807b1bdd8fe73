package admin

import (
	"context"
	"fmt"
	"strings"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// tellFlush carries a round of a client's flush_all to the other members. It goes
// by peers and not through etcd, so a flush is as quick while that is down.
func (s *service) tellFlush(ctx context.Context, n store.Notice) ([]store.Receipt, error) {
	peers, older := s.agent.FlushPeers()
	if len(older) > 0 {
		return nil, fmt.Errorf("an earlier release runs on %s", strings.Join(older, ", "))
	}
	request := &adminv1.HeedFlushRequest{Namespace: n.Namespace, Cut: n.Cut, Hide: n.Hide}
	var receipts []store.Receipt
	for _, a := range ask(ctx, s, peers, forwarding(request, peerAPI.HeedFlush, s.HeedFlush)) {
		if a.err != nil {
			return nil, fmt.Errorf("node %s: %s", a.node.Name, silence(a.err))
		}
		receipts = append(receipts, store.Receipt{Witness: a.reply.Witness, Latest: a.reply.Latest})
	}
	return receipts, nil
}

func (s *service) HeedFlush(ctx context.Context, request *adminv1.HeedFlushRequest) (*adminv1.HeedFlushResponse, error) {
	if err := checkNamespace(request.Namespace); err != nil {
		return nil, invalid(err)
	}
	receipt, err := s.gateway.HeedFlush(ctx, store.Notice{Namespace: request.Namespace, Cut: request.Cut, Hide: request.Hide})
	return &adminv1.HeedFlushResponse{Witness: receipt.Witness, Latest: receipt.Latest}, err
}
