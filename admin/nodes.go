package admin

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/doctor"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (s *service) GetStatus(ctx context.Context, _ *adminv1.GetStatusRequest) (*adminv1.GetStatusResponse, error) {
	stores := make(chan []backend.Figures, 1)
	go func() { stores <- s.backends.Figures(ctx) }()
	alarms := make(chan []string, 1)
	go func() { alarms <- s.agent.FreshAlarms(ctx) }()
	nodes, err := s.ListNodes(ctx, &adminv1.ListNodesRequest{})
	if err != nil {
		return nil, err
	}
	reply := &adminv1.GetStatusResponse{
		Cluster: s.config.Cluster, Node: s.identity.Name, Nodes: nodes.Nodes, OutOfTouch: nodes.OutOfTouch, Warnings: nodes.Warnings,
		Etcd: &adminv1.EtcdStatus{Embedded: len(s.config.Etcd.Endpoints) == 0, Endpoints: s.config.Etcd.Endpoints, Reachable: true, Alarms: <-alarms},
	}
	described := describeStores(<-stores, reply.Nodes)
	reply.Store, reply.OwnStores = described[0], described[1:]
	for _, alarm := range reply.Etcd.Alarms {
		reply.Warnings = append(reply.Warnings, doctor.Alarm(alarm, reply.Etcd.Embedded).String())
	}
	if err := s.agent.Outage(); err != nil {
		reply.Etcd.Reachable, reply.Etcd.Error = false, err.Error()
	}
	if snapshot := s.agent.Snapshot(); snapshot != nil {
		reply.ConfigRevision, reply.AuthRequired, reply.Users = snapshot.Settings.Revision, s.settingsIn(snapshot).AuthRequired, uint32(snapshot.Users.Len())
	}
	return reply, nil
}

func (s *service) ListNodes(ctx context.Context, request *adminv1.ListNodesRequest) (*adminv1.ListNodesResponse, error) {
	q := s.describing(request.EtcdRevision)
	if request.Node != "" {
		n, err := askNamed(ctx, s, request.Node, q)
		return &adminv1.ListNodesResponse{Nodes: []*adminv1.Node{n}}, err
	}
	roster := s.roster(ctx)
	reply := &adminv1.ListNodesResponse{Warnings: s.warnings(roster)}
	for i, a := range ask(ctx, s, slices.Concat(roster.Nodes, roster.OutOfTouch), q) {
		if a.err != nil {
			a.reply = describeNode(a.node)
			a.reply.Error = silence(a.err)
		}
		if i < len(roster.Nodes) {
			reply.Nodes = append(reply.Nodes, a.reply)
			continue
		}
		a.reply.VanishTime = describeNode(a.node).VanishTime
		reply.OutOfTouch = append(reply.OutOfTouch, a.reply)
		reply.Warnings = append(reply.Warnings, doctor.OutOfTouch(a.reply).String())
	}
	return reply, nil
}

// describing asks a node how it is, once it runs with the changes up to a revision of etcd.
func (s *service) describing(revision int64) question[*adminv1.Node] {
	return question[*adminv1.Node]{
		local: func(ctx context.Context) (*adminv1.Node, error) {
			err := s.catchUp(ctx, revision)
			return s.describeSelf(), err
		},
		remote: func(ctx context.Context, peer peerAPI, name string) (*adminv1.Node, error) {
			return describePeer(ctx, peer, name, revision)
		},
	}
}

func describePeer(ctx context.Context, peer adminv1.AdminServiceClient, name string, revision int64) (*adminv1.Node, error) {
	reply, err := peer.ListNodes(ctx, &adminv1.ListNodesRequest{Node: name, EtcdRevision: revision})
	if err != nil {
		return nil, err
	}
	return only(reply.Nodes)
}

func (s *service) ForgetNode(ctx context.Context, request *adminv1.ForgetNodeRequest) (*adminv1.ForgetNodeResponse, error) {
	if err := checkName(request.Node); err != nil {
		return nil, invalid(err)
	}
	return &adminv1.ForgetNodeResponse{}, s.auditChange(ctx, s.agent.Forget(ctx, request.Node), "forget", "node", request.Node)
}

// warnings describes what is wrong with the cluster as etcd records it.
func (s *service) warnings(roster cluster.Roster) []string {
	found := slices.Concat(roster.Conflicts(), roster.Unsaved(), s.agent.Faults(), s.storeWarnings(roster))
	for _, n := range roster.Nodes {
		found = append(found, n.FileFaults...)
	}
	if snapshot := s.agent.Snapshot(); snapshot != nil {
		found = append(found, roster.Outdated(snapshot.Settings.Values)...)
		found = append(found, roster.Strangers(snapshot.Migrations)...)
		found = append(found, roster.StillClosed(snapshot.Settings.Values)...)
		if (s.identity.Closed || snapshot.InForce.AnyLogins()) && snapshot.Users.Len() == 0 {
			found = append(found, noUsers)
		}
	}
	if s.agent.Outage() != nil {
		found = append(found, "etcd is unavailable, so the list of nodes is the last one seen, and nothing can be changed")
	}
	if s.agent.Snapshot() == nil {
		found = append(found, "node "+s.identity.Name+" serves nothing until it can read the settings")
	}
	return found
}

// only returns the one entry of another node's reply about itself.
func only[T any](entries []*T) (*T, error) {
	if len(entries) != 1 {
		return nil, errors.New("its reply does not describe that node; check its --admin-advertise")
	}
	return entries[0], nil
}

func (s *service) describeSelf() *adminv1.Node {
	n := describeNode(s.self())
	n.Reachable, n.Connections, n.ShardErrors = true, s.openConnections(), s.shardErrors()
	if snapshot := s.agent.Snapshot(); snapshot != nil {
		n.ConfigRevision = snapshot.Settings.Revision
	}
	return n
}

func describeNode(n cluster.Node) *adminv1.Node {
	described := &adminv1.Node{
		Name: n.Name, State: describeState(n.State), Address: n.Address, AdminAddress: n.Admin,
		Version: n.Version, StartTime: timestamppb.New(n.Started), Store: n.Place.Address, Refusals: n.Refusals, Listeners: n.Listeners,
	}
	if !n.Vanished.IsZero() {
		described.VanishTime = timestamppb.New(n.Vanished)
	}
	return described
}

func describeState(state gateway.State) adminv1.NodeState {
	return map[gateway.State]adminv1.NodeState{
		gateway.Serving:  adminv1.NodeState_NODE_STATE_SERVING,
		gateway.Draining: adminv1.NodeState_NODE_STATE_DRAINING,
		cluster.Refusing: adminv1.NodeState_NODE_STATE_REFUSING,
		gateway.Drained:  adminv1.NodeState_NODE_STATE_DRAINED,
	}[state]
}

func (s *service) openConnections() uint64 {
	counters := s.gateway.Counters()
	return counters[slices.IndexFunc(counters, func(c gateway.Counter) bool { return c.Name == "curr_connections" })].Value
}
