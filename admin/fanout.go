package admin

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/redial"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// peerTimeout is how long another node has to answer.
const peerTimeout = 3 * time.Second

// roster lists the nodes. This one is among them even if etcd does not say so.
func (s *service) roster(ctx context.Context) cluster.Roster {
	listed := time.Now()
	r, self := s.agent.Roster(ctx), s.self()
	if i := slices.IndexFunc(r.Nodes, s.isSelf); i >= 0 {
		r.Nodes[i] = self
	} else {
		r.Nodes = append(r.Nodes, self)
		slices.SortStableFunc(r.Nodes, func(a, b cluster.Node) int { return strings.Compare(a.Name, b.Name) })
	}
	r.OutOfTouch = slices.DeleteFunc(r.OutOfTouch, func(n cluster.Node) bool { return n.Name == self.Name })
	s.peers.keepOnly(slices.Concat(r.Nodes, r.OutOfTouch), listed)
	return r
}

func (s *service) isSelf(n cluster.Node) bool { return n.Instance == s.identity.Instance }

// targets returns the node called name, which may be out of touch, or all members
// by name if that is empty. With outOfTouch, those nodes follow the members.
func (s *service) targets(ctx context.Context, name string, outOfTouch bool) ([]cluster.Node, error) {
	if name == s.identity.Name {
		return []cluster.Node{s.self()}, nil
	}
	roster := s.roster(ctx)
	if name == "" && outOfTouch {
		return slices.Concat(roster.Nodes, roster.OutOfTouch), nil
	} else if name == "" {
		return roster.Nodes, nil
	}
	var names []string
	for _, n := range slices.Concat(roster.Nodes, roster.OutOfTouch) {
		if n.Name == name {
			return []cluster.Node{n}, nil
		}
		names = append(names, n.Name)
	}
	return nil, status.Errorf(codes.NotFound, "no node is named %.100q; the nodes are %s", name, strings.Join(names, ", "))
}

// question is one thing to ask of nodes: of this one directly, and of another
// through its API, with the request's node field set to the name given.
type question[T any] struct {
	local      func(ctx context.Context) (T, error)
	remote     func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (T, error)
	outOfTouch bool
}

// peerAPI is the generated client.
type peerAPI = adminv1.AdminServiceClient

// forwarding asks this node through local, and passes request on to the others.
func forwarding[Q proto.Message, T any](request Q, call func(peerAPI, context.Context, Q, ...grpc.CallOption) (T, error), local func(context.Context, Q) (T, error)) question[T] {
	return question[T]{
		local: func(ctx context.Context) (T, error) { return local(ctx, request) },
		remote: func(ctx context.Context, peer peerAPI, name string) (T, error) {
			own := proto.CloneOf(request)
			if m := own.ProtoReflect(); m.Descriptor().Fields().ByName("node") != nil {
				m.Set(m.Descriptor().Fields().ByName("node"), protoreflect.ValueOfString(name))
			}
			return call(peer, ctx, own)
		},
	}
}

// alsoOutOfTouch adds those nodes to "all", at the price of a wait for any that is gone.
func (q question[T]) alsoOutOfTouch() question[T] {
	q.outOfTouch = true
	return q
}

// put asks one node, and waits for as long as ctx lasts.
func (q question[T]) put(ctx context.Context, s *service, n cluster.Node) (reply T, err error) {
	if s.isSelf(n) {
		reply, err = q.local(ctx)
		return reply, withCode(err) // as another node would give it
	}
	peer, err := s.peers.client(n)
	if err != nil {
		return reply, err
	}
	return q.remote(ctx, peer, n.OwnName())
}

// answer is what one node said, or why it said nothing.
type answer[T any] struct {
	node  cluster.Node
	reply T
	err   error
}

// ask puts q to all of nodes at once, and returns their answers in that order.
func ask[T any](ctx context.Context, s *service, nodes []cluster.Node, q question[T]) []answer[T] {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	answers := make([]answer[T], len(nodes))
	var asking sync.WaitGroup
	defer asking.Wait()
	for i, n := range nodes {
		a := &answers[i]
		if a.node = n; s.isSelf(n) {
			continue
		}
		asking.Go(func() { a.reply, a.err = q.put(ctx, s, n) })
	}
	// On the call's own goroutine, a panic meets guard.
	if i := slices.IndexFunc(nodes, s.isSelf); i >= 0 {
		answers[i].reply, answers[i].err = q.put(ctx, s, nodes[i])
	}
	return answers
}

// fanOut puts q to the node called name, or to all if that is empty. It returns
// the answers that came, and the nodes that gave none. For one node, that is an
// error instead.
func fanOut[T any](ctx context.Context, s *service, name string, q question[T]) ([]answer[T], []*adminv1.NodeError, error) {
	nodes, err := s.targets(ctx, name, q.outOfTouch)
	var answered []answer[T]
	var silent []*adminv1.NodeError
	for _, a := range ask(ctx, s, nodes, q) {
		switch {
		case a.err == nil:
			answered = append(answered, a)
		case name != "":
			return nil, nil, peerError(a.node, a.err)
		default:
			silent = append(silent, &adminv1.NodeError{Node: a.node.Name, Error: silence(a.err)})
		}
	}
	return answered, silent, err
}

// askNamed puts q to the one node called name.
func askNamed[T any](ctx context.Context, s *service, name string, q question[T]) (reply T, _ error) {
	answers, _, err := fanOut(ctx, s, name, q)
	if err != nil {
		return reply, err
	}
	return answers[0].reply, nil
}

// silence says why a node gave no answer.
func silence(err error) string {
	if status.Code(err) == codes.DeadlineExceeded {
		return "no answer within " + peerTimeout.String()
	}
	return redial.Cause(err)
}

// peerError passes on a node's own verdict, and turns all else into UNAVAILABLE.
// A token that the peer refuses is no fault of the caller's.
func peerError(n cluster.Node, err error) error {
	switch status.Code(err) {
	case codes.OK, codes.InvalidArgument, codes.NotFound, codes.FailedPrecondition, codes.Aborted:
		return err
	}
	return status.Errorf(codes.Unavailable, "node %s at %s: %s", n.Name, n.Admin, silence(err))
}
