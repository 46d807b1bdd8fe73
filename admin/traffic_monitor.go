package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

const (
	// maxMonitorBatch bounds the operations in one message.
	maxMonitorBatch = 256
	// rescanEvery is how soon a monitor finds a node that joins or comes back.
	rescanEvery = time.Second
)

// monitor is one caller's watch over some nodes. Each node has a goroutine that
// hands its messages to the call's goroutine, which owns the rest. Nothing here
// queues: a slow caller stalls them all, and then each gateway drops events.
type monitor struct {
	service *service
	request *adminv1.MonitorRequest
	news    chan monitorNews
	tasks   sync.WaitGroup

	// Both are by instance.
	following map[string]bool
	reported  map[string]bool // as silent, and not heard from since
}

// monitorNews is a message from a node, or the end of its stream.
type monitorNews = answer[*adminv1.MonitorResponse]

func (s *service) Monitor(request *adminv1.MonitorRequest, stream grpc.ServerStreamingServer[adminv1.MonitorResponse]) error {
	if err := s.checkMonitor(request); err != nil {
		return err
	}
	nodes, err := s.targets(stream.Context(), request.Node, false)
	if err != nil {
		return err
	}
	s.audit(stream.Context(), "monitor", "node", request.Node, "namespace", request.Namespace, "user", printable(request.User),
		"prefix", printable(string(request.KeyPrefix)), "commands", printable(strings.Join(request.Commands, ",")))
	m := &monitor{service: s, request: request, news: make(chan monitorNews), following: map[string]bool{}, reported: map[string]bool{}}
	defer m.tasks.Wait()
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()

	m.follow(ctx, nodes)
	message, err := m.awaitStart(ctx, nodes)
	rescan := time.NewTicker(rescanEvery)
	defer rescan.Stop()
	for err == nil {
		if message != nil {
			if err := stream.Send(message); err != nil {
				return err
			}
		}
		select {
		case news := <-m.news:
			message, err = m.take(news)
		case <-rescan.C:
			if message = nil; request.Node == "" {
				m.follow(ctx, s.roster(ctx).Nodes)
			}
		case <-s.life.Done():
			err = status.Errorf(codes.Unavailable, "node %s is stopping", s.identity.Name)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// checkMonitor refuses a filter that could never match, which would look like a
// cluster without traffic.
func (s *service) checkMonitor(request *adminv1.MonitorRequest) error {
	var known []string
	for _, verb := range s.gateway.Operations() {
		known = append(known, verb.Verb)
	}
	for i, command := range request.Commands {
		if request.Commands[i] = strings.ToLower(strings.TrimSpace(command)); !slices.Contains(known, request.Commands[i]) {
			return invalid(fmt.Errorf("unknown command %.40q; the commands are %s", command, strings.Join(known, ", ")))
		}
	}
	if len(request.KeyPrefix) > store.MaxKeyLength {
		return invalid(fmt.Errorf("the prefix is longer than any key, which has at most %d bytes", store.MaxKeyLength))
	}
	_, err := checkDuration("least duration", request.MinDuration, 0, time.Hour)
	return cmp.Or(err, checkNamespaceOf(request))
}

// follow starts to watch those of nodes that are not watched yet.
func (m *monitor) follow(ctx context.Context, nodes []cluster.Node) {
	for _, n := range nodes {
		if m.following[n.Instance] {
			continue
		}
		m.following[n.Instance] = true
		tell := func(message *adminv1.MonitorResponse, err error) {
			select {
			case m.news <- monitorNews{n, message, err}:
			case <-ctx.Done():
			}
		}
		emit := func(message *adminv1.MonitorResponse) { tell(message, nil) }
		m.tasks.Go(func() {
			if m.service.isSelf(n) {
				tell(nil, m.watchSelf(ctx, emit))
			} else {
				tell(nil, m.watchPeer(ctx, n, emit))
			}
		})
	}
}

// awaitStart returns the first message, once each of nodes has begun or failed.
// Operations before that are older than the watch.
func (m *monitor) awaitStart(ctx context.Context, nodes []cluster.Node) (*adminv1.MonitorResponse, error) {
	start := &adminv1.MonitorResponse{}
	timeout := time.After(peerTimeout)
	for waiting := slices.Clone(nodes); len(waiting) > 0; {
		var news monitorNews
		select {
		case news = <-m.news:
		case <-timeout:
			// Its goroutine goes on trying, and the next late node times out at once.
			news, timeout = monitorNews{node: waiting[0], err: errLate}, time.After(0)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		message, err := m.take(news)
		if err != nil {
			return nil, err
		}
		start.Unanswered = append(start.Unanswered, message.GetUnanswered()...)
		waiting = slices.DeleteFunc(waiting, func(n cluster.Node) bool { return n.Instance == news.node.Instance })
	}
	return start, nil
}

var errLate = status.Error(codes.DeadlineExceeded, "no first message")

// take returns what to tell the caller of news, which may be nothing.
func (m *monitor) take(news monitorNews) (*adminv1.MonitorResponse, error) {
	instance := news.node.Instance
	if news.err == nil {
		if delete(m.reported, instance); proto.Size(news.reply) == 0 {
			return nil, nil
		}
		return news.reply, nil
	}
	if m.request.Node != "" {
		return nil, peerError(news.node, news.err)
	}
	if !errors.Is(news.err, errLate) {
		delete(m.following, instance)
	}
	if m.reported[instance] {
		return nil, nil
	}
	m.reported[instance] = true
	return &adminv1.MonitorResponse{Unanswered: []*adminv1.NodeError{{Node: news.node.Name, Error: silence(news.err)}}}, nil
}

// watchPeer and watchSelf emit an empty message once they have begun, and
// return only with an error.
func (m *monitor) watchPeer(ctx context.Context, n cluster.Node, emit func(*adminv1.MonitorResponse)) error {
	peer, err := m.service.peers.client(n)
	if err != nil {
		return err
	}
	request := proto.CloneOf(m.request)
	request.Node = n.Name
	stream, err := peer.Monitor(ctx, request)
	for err == nil {
		var message *adminv1.MonitorResponse
		if message, err = stream.Recv(); err == nil {
			emit(message)
		}
	}
	return err
}

func (m *monitor) watchSelf(ctx context.Context, emit func(*adminv1.MonitorResponse)) error {
	r := m.request
	filter := gateway.Filter{Namespace: r.Namespace, User: r.User, KeyPrefix: string(r.KeyPrefix)}
	if len(r.Commands) == 1 {
		filter.Verb = r.Commands[0]
	}
	events := m.service.gateway.Monitor(ctx, filter)
	emit(&adminv1.MonitorResponse{})
	message := &adminv1.MonitorResponse{}
	for e := range events {
		message.Dropped += e.Dropped
		if e.Duration >= r.MinDuration.AsDuration() && (len(r.Commands) == 0 || slices.Contains(r.Commands, e.Verb)) {
			message.Operations = append(message.Operations, m.service.describeEvent(e))
		}
		if n := len(message.Operations); n == maxMonitorBatch || len(events) == 0 && (n > 0 || message.Dropped > 0) {
			emit(message)
			message = &adminv1.MonitorResponse{}
		}
	}
	return errors.New("it is stopping")
}
