package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/pause"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const (
	progressEvery = 100 * time.Millisecond
	longestDrain  = 24 * time.Hour
)

type drainStream = grpc.ServerStreamingServer[adminv1.DrainResponse]

func (s *service) Drain(request *adminv1.DrainRequest, stream drainStream) error {
	ctx := stream.Context()
	timeout, err := checkDuration("timeout", request.Timeout, s.config.DrainTimeout, longestDrain)
	if err != nil {
		return err
	}
	if request.Node == "" {
		return invalid(errors.New("name the node to drain"))
	}
	nodes, err := s.targets(ctx, request.Node, false)
	if err != nil {
		return err
	}
	if n := nodes[0]; !s.isSelf(n) {
		return peerError(n, s.relayDrain(n, request, stream))
	}
	initial := s.openConnections()
	if err := s.drainFor(ctx, timeout, request.Force); err != nil {
		return err
	}
	return s.reportDrain(initial, stream)
}

// checkDuration reads an optional field of a request.
func checkDuration(name string, d *durationpb.Duration, unset, most time.Duration) (time.Duration, error) {
	if d == nil {
		return unset, nil
	}
	if d.CheckValid() != nil || d.AsDuration() < 0 || d.AsDuration() > most {
		return 0, status.Errorf(codes.InvalidArgument, "the %s must be from 0 to %.0fh", name, most.Hours())
	}
	return d.AsDuration(), nil
}

func (s *service) relayDrain(n cluster.Node, request *adminv1.DrainRequest, stream drainStream) error {
	peer, err := s.peers.client(n)
	if err != nil {
		return err
	}
	reports, err := peer.Drain(stream.Context(), request)
	for err == nil {
		var report *adminv1.DrainResponse
		if report, err = reports.Recv(); err == nil {
			err = stream.Send(report)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// drainFor begins an operator's drain, unless one has begun already.
func (s *service) drainFor(ctx context.Context, timeout time.Duration, force bool) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if !s.listening.Load() {
		return status.Errorf(codes.FailedPrecondition, "%s has not begun to serve, so there is nothing to drain", s.identity.Name)
	}
	if s.gateway.State() != gateway.Serving {
		return nil
	}
	if !force {
		if err := s.agent.Leave(ctx, s.servingPeer); err != nil {
			return err
		}
	}
	s.audit(ctx, "drain", "node", s.identity.Name, "timeout", timeout.String(), "force", force)
	s.beginDrain(timeout)
	return nil
}

// servingPeer returns the first of nodes to say that it serves. etcd's word is
// not enough, since a node that was killed keeps its record for some seconds.
func (s *service) servingPeer(ctx context.Context, nodes []cluster.Node) (cluster.Node, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := ask(ctx, s, nodes, question[*adminv1.Node]{
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (*adminv1.Node, error) {
			n, err := describePeer(ctx, peer, name, 0)
			if n.GetState() == adminv1.NodeState_NODE_STATE_SERVING {
				cancel()
			} else if err == nil {
				err = errors.New("it does not serve")
			}
			return n, err
		},
	})
	for _, a := range answers {
		if a.err == nil {
			return a.node, nil
		}
	}
	return cluster.Node{}, fmt.Errorf("no other node answers that it serves (%s: %s)", answers[0].node.Name, silence(answers[0].err))
}

// beginDrain needs the lifecycle lock. The node leaves the serving set before it
// closes anything, so that a client that is cut off is not sent back to it.
func (s *service) beginDrain(timeout time.Duration) <-chan struct{} {
	s.agent.SetState(context.Background(), gateway.Draining)
	done := s.gateway.Drain(timeout)
	s.noteHealth()
	s.tasks.Go(func() {
		<-done
		s.lifecycle.Lock()
		defer s.lifecycle.Unlock()
		if !s.stopping && s.gateway.State() == gateway.Drained {
			s.agent.SetState(context.Background(), gateway.Drained)
		}
	})
	return done
}

func (s *service) reportDrain(initial uint64, stream drainStream) error {
	var last *adminv1.DrainResponse
	for {
		state := s.gateway.State()
		if state == gateway.Serving {
			return status.Errorf(codes.Aborted, "%s was undrained", s.identity.Name)
		}
		report := &adminv1.DrainResponse{Node: s.identity.Name, State: describeState(state), InitialConnections: initial, Connections: s.openConnections()}
		if last == nil || report.State != last.State || report.Connections != last.Connections {
			if err := stream.Send(report); err != nil || state == gateway.Drained {
				return err
			}
			last = report
		}
		if !pause.For(stream.Context(), progressEvery) {
			return stream.Context().Err()
		}
	}
}

func (s *service) Undrain(ctx context.Context, request *adminv1.UndrainRequest) (*adminv1.UndrainResponse, error) {
	if request.Node == "" {
		return nil, invalid(errors.New("name the node to undrain"))
	}
	return askNamed(ctx, s, request.Node, forwarding(request, peerAPI.Undrain, s.undrain))
}

func (s *service) undrain(ctx context.Context, _ *adminv1.UndrainRequest) (*adminv1.UndrainResponse, error) {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.stopping || !s.listening.Load() {
		return nil, status.Errorf(codes.FailedPrecondition, "%s is starting or stopping, so it cannot be undrained now", s.identity.Name)
	}
	if s.gateway.State() != gateway.Serving {
		if err := s.gateway.Undrain(); err != nil {
			return nil, status.Errorf(codes.FailedPrecondition, "%s cannot listen again: %v", s.identity.Name, err)
		}
		s.noteHealth()
		s.audit(ctx, "undrain", "node", s.identity.Name)
		s.agent.SetState(ctx, gateway.Serving)
	}
	return &adminv1.UndrainResponse{Node: s.identity.Name, State: adminv1.NodeState_NODE_STATE_SERVING}, nil
}

// shutDown drains for the last time, and hastens a drain that has longer to go.
// The last serving node may do so too.
func (s *service) shutDown() {
	s.lifecycle.Lock()
	s.stopping = true
	s.log.Info("stopping", "connections", s.openConnections(), "timeout", s.config.DrainTimeout.String())
	done := s.beginDrain(s.config.DrainTimeout)
	s.lifecycle.Unlock()
	<-done
}
