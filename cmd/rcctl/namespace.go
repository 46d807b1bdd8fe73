package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// storePrefix sets a back end's figures apart from a namespace's, since other namespaces
// may use it too. The metrics have the same names.
const storePrefix = "store_"

// inNamespace gives --namespace to commands that go through --server. memcached's
// protocol cannot choose one, so the flag finds the port that leads to it.
func (a *app) inNamespace(commands ...*cobra.Command) []*cobra.Command {
	for _, cmd := range commands {
		namespace := cmd.Flags().String("namespace", "", "use the namespace with this `NAME`: ask --admin for its port, or check that --server and the login lead to it")
		cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
			switch {
			case *namespace == "", cmd.Flags().Changed("summary"): // That needs no port.
				return nil
			case cmd.Flags().Changed("to"):
				return usagef("--namespace says where items go, as --to does. Give the namespace's own port in the URL")
			}
			given := cmd.Flags().Changed("server") || os.Getenv("RCCTL_SERVER") != ""
			return a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
				return a.findNamespace(ctx, api, *namespace, given, cmd.Flags().Changed("server"))
			})(cmd, args)
		}
	}
	return commands
}

// findNamespace points --server at a port of the namespace. A server that was given, by
// flag or by variable, stays if it leads there. If not, one that the flag fixed is an error.
func (a *app) findNamespace(ctx context.Context, api adminAPI, namespace string, given, fixed bool) error {
	status, err := api.GetStatus(ctx, &adminv1.GetStatusRequest{})
	if err != nil {
		return err
	}
	home, err := a.homeOfLogin(ctx, api)
	if err != nil {
		return err
	}
	var all, own []address.Listener // of every node, and of the one that was called
	for _, n := range status.GetNodes() {
		for _, text := range n.GetListeners() {
			if l, err := address.ParseListener(text); err == nil {
				if all = append(all, l); n.GetName() == status.GetNode() && !l.Proxy {
					own = append(own, l)
				}
			}
		}
	}
	leads := func(l address.Listener) bool { return cmp.Or(l.Namespace, home) == namespace }
	astray := slices.ContainsFunc(strings.Split(a.server.address, ","), func(text string) bool {
		server, _ := address.ParseRemote(strings.TrimSpace(text))
		there := slices.DeleteFunc(slices.Clone(all), func(l address.Listener) bool { return l.Port != server.Port || l.Path != server.Path })
		return len(there) == 0 || slices.ContainsFunc(there, func(l address.Listener) bool { return !leads(l) })
	})
	i := slices.IndexFunc(own, leads)
	switch {
	case given && !astray:
		return nil
	case i < 0:
		return fmt.Errorf("no port of %s leads to the namespace %s. Pass a --server-user whose first namespace it is, or start the gateway with --listen %[2]s=ADDR", status.GetNode(), namespace)
	case fixed:
		return usagef("--server %s is not known to lead to the namespace %s, which is at %s. Leave out one of the two flags", a.server.address, namespace, own[i].Address)
	}
	at := own[i].Address
	var hosts []string
	for text := range strings.SplitSeq(a.admin.address, ",") {
		host, _ := address.Split(strings.TrimPrefix(strings.TrimSpace(text), address.TLSPrefix))
		hosts = append(hosts, host)
	}
	remote := slices.ContainsFunc(hosts, func(host string) bool { return !address.IsLoopback(host) })
	if at.Path == "" && address.IsWildcard(at.Host) {
		at.Host = hosts[0]
	} else if remote && (at.Path != "" || address.IsLoopback(at.Host)) {
		// On this machine, that address may lead to another gateway.
		return fmt.Errorf("%s serves the namespace %s only on its own machine, at %s. Run rcctl there", status.GetNode(), namespace, at)
	}
	a.server.address, a.server.mistaken = at.String(), false
	return nil
}

// homeOfLogin returns where --server-user lands on a listener without a namespace.
func (a *app) homeOfLogin(ctx context.Context, api adminAPI) (string, error) {
	if a.server.user == "" {
		return store.DefaultNamespace, nil
	}
	users, err := api.ListUsers(ctx, &adminv1.ListUsersRequest{})
	for _, u := range users.GetUsers() {
		if u.GetName() == a.server.user && len(u.GetNamespaces()) > 0 {
			return u.GetNamespaces()[0], nil
		}
	}
	return store.DefaultNamespace, err
}

// narrowStats removes the other namespaces, and the shards of other back ends. With
// counters, it also replaces the total and each node's counters by those of the namespace.
func narrowStats(resp *adminv1.GetStatsResponse, namespace string, counters bool) error {
	if namespace == "" {
		return nil
	}
	another := func(n *adminv1.NamespaceStats) bool { return n.GetName() != namespace }
	backend := namespace // For a namespace that nobody has used, guess the back end of its name.
	if resp.Namespaces = slices.DeleteFunc(resp.Namespaces, another); len(resp.GetNamespaces()) > 0 {
		backend = resp.GetNamespaces()[0].GetBackend()
	} else if counters {
		return fmt.Errorf("no client has used the namespace %s. See 'rcctl stats' for those that are in use", namespace)
	}
	if counters {
		resp.Total = maps.Clone(resp.GetNamespaces()[0].GetCounters())
		for _, name := range resp.GetGauges() {
			resp.Gauges = append(resp.Gauges, storePrefix+name)
		}
	}
	for _, n := range resp.GetNodes() {
		n.Namespaces = slices.DeleteFunc(n.Namespaces, another)
		n.Shards = slices.DeleteFunc(n.Shards, func(s *adminv1.ShardStats) bool { return s.GetBackend() != backend })
		n.Backends = slices.DeleteFunc(n.Backends, func(b *adminv1.BackendStats) bool { return b.GetName() != backend })
		if !counters {
			continue
		}
		n.Counters = map[string]uint64{}
		for _, b := range n.GetBackends() {
			for name, value := range b.GetCounters() {
				n.Counters[storePrefix+name], resp.Total[storePrefix+name] = value, value
			}
		}
		for _, own := range n.GetNamespaces() {
			maps.Copy(n.Counters, own.GetCounters())
		}
	}
	return nil
}
