package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Sum up the cluster",
		Long: `Sum up the cluster: its nodes, etcd, each store, logins, and the last error
of each Redis master. It exits 0 whenever the gateway answers. For a verdict,
use 'rcctl doctor'.`,
		Example: "  rcctl status",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.GetStatus(ctx, &adminv1.GetStatusRequest{})
			return a.answer(resp, err, statusTable(resp).Print)
		}),
	}
}

func statusTable(s *adminv1.GetStatusResponse) *show.Table {
	var connections uint64
	for _, n := range s.GetNodes() {
		connections += n.GetConnections()
	}
	etcd := strings.Join(s.GetEtcd().GetEndpoints(), ", ")
	if s.GetEtcd().GetEmbedded() {
		etcd = "embedded"
	}
	logins := "not required"
	if s.GetAuthRequired() {
		logins = "required"
	}

	nodes := countStates(s.GetNodes())
	if n := len(s.GetOutOfTouch()); n > 0 {
		nodes += fmt.Sprintf(", %d out of touch", n)
	}
	etcdHealth := health(s.GetEtcd())
	if alarms := s.GetEtcd().GetAlarms(); len(alarms) > 0 {
		etcdHealth = " (alarm: " + strings.Join(alarms, ", ") + ")"
	}

	t := show.NewTable()
	t.Row("Cluster:", fmt.Sprintf("%s (asked %s)", s.GetCluster(), s.GetNode()))
	t.Row("Nodes:", nodes)
	t.Row("Connections:", humanize.Comma(int64(connections)))
	t.Row("etcd:", etcd+etcdHealth)
	for _, st := range append([]*adminv1.StoreStatus{s.GetStore()}, s.GetOwnStores()...) {
		storeRows(t, st)
	}
	t.Row("Settings:", fmt.Sprintf("revision %d", s.GetConfigRevision()))
	t.Row("Logins:", logins+", "+show.Count(s.GetUsers(), "user"))
	return t
}

func storeRows(t *show.Table, st *adminv1.StoreStatus) {
	heading, sharers := "Store:", ""
	if name := st.GetBackend(); name != "" && name != store.DefaultNamespace {
		heading = "Store " + name + ":"
		if others := st.GetNamespaces()[1:]; len(others) > 0 {
			sharers = ", also for " + strings.Join(others, ", ")
		}
	}
	t.Row(heading, st.GetName()+health(st)+sharers)
	if st.GetReachable() {
		size := fmt.Sprintf("%s in %s", humanize.Comma(int64(st.GetItems())), humanize.IBytes(st.GetBytes()))
		if st.GetMaxBytes() > 0 {
			size += " of " + humanize.IBytes(st.GetMaxBytes())
		}
		t.Row("Items:", size)
	}
	for _, e := range st.GetLastErrors() {
		t.Row("Last error:", fmt.Sprintf("%s to %s, %s ago: %s", e.GetShard(), e.GetNode(), show.Age(time.Since(e.GetTime().AsTime())), e.GetText()))
	}
}

// dependency is etcd or the store.
type dependency interface {
	GetReachable() bool
	GetError() string
}

func health(d dependency) string {
	if d.GetReachable() {
		return " (ok)"
	}
	return " (no answer: " + d.GetError() + ")"
}

// countStates gives, say, "2 serving, 1 drained".
func countStates(nodes []*adminv1.Node) string {
	var states []string
	counts := map[string]int{}
	for _, n := range nodes {
		state := nodeState(n)
		if counts[state]++; counts[state] == 1 {
			states = append(states, state)
		}
	}
	for i, state := range states {
		states[i] = fmt.Sprintf("%d %s", counts[state], state)
	}
	return strings.Join(states, ", ")
}
