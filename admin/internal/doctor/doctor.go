// Package doctor judges how a cluster is set up.
//
//	each gateway ─▶ Process ─▶ Report ──┐
//	Redis masters ─▶ Survey ─▶ Redis ───┼─▶ Cluster.Examine ─▶ Report
//	members, etcd ─▶ status ────────────┘
//
// Only the surveys do I/O, and they write nothing but a probe item. The checks are
// functions of facts.
package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// Report is the checks that were made, and what they found.
type Report = adminv1.DiagnoseResponse

const (
	note    = adminv1.Severity_SEVERITY_NOTE
	warning = adminv1.Severity_SEVERITY_WARNING
	failure = adminv1.Severity_SEVERITY_ERROR
)

// check is one kind of fault, as it shows in facts of type T.
type check[T any] struct {
	name string
	run  func(facts T, f *findings)
}

type findings struct {
	check, backend string
	report         *Report
}

func (f *findings) add(severity adminv1.Severity, subject, problem, remedy string) {
	f.report.Findings = append(f.report.Findings,
		&adminv1.Finding{Check: f.check, Backend: f.backend, Severity: severity, Subject: subject, Problem: problem, Remedy: remedy})
}

// run makes checks of a back end, or with "" of the whole.
func run[T any](report *Report, backend string, facts T, checks []check[T]) {
	for _, c := range checks {
		if !slices.Contains(report.Checks, c.name) {
			report.Checks = append(report.Checks, c.name)
		}
		c.run(facts, &findings{c.name, backend, report})
	}
}

// Cluster is all that is known of a cluster.
type Cluster struct {
	Status   *adminv1.GetStatusResponse
	Nodes    []Node
	Backends []Backend
	// FailingEtcd says why, for each of etcd's endpoints that cannot take a change.
	FailingEtcd map[string]error
}

// Node is a gateway's report on its own process, or why there is none.
type Node struct {
	Name   string
	Report *Report
	Clock  Clock
	Err    error
}

// Examine makes every check.
func (c Cluster) Examine() *Report {
	report := &Report{}
	run(report, "", c, []check[Cluster]{
		{"etcd", checkEtcd}, {"stores", checkStores}, {"nodes", checkNodes}, {"versions", checkVersions}, {"clocks", checkClocks},
	})
	for _, b := range c.Backends {
		name := ""
		if len(c.Backends) > 1 {
			name = b.Name
		}
		b.status = c.Status
		b.examine(report, name)
	}
	// A node of a later release may make checks that this one does not know.
	for _, n := range c.Nodes {
		for _, name := range n.Report.GetChecks() {
			if !slices.Contains(report.Checks, name) {
				report.Checks = append(report.Checks, name)
			}
		}
		report.Findings = append(report.Findings, n.Report.GetFindings()...)
	}
	slices.SortStableFunc(report.Findings, func(a, b *adminv1.Finding) int {
		return slices.Index(report.Checks, a.GetCheck()) - slices.Index(report.Checks, b.GetCheck())
	})
	return report
}

func (b Backend) examine(report *Report, name string) {
	if b.Redis == nil {
		return
	}
	run(report, name, b.Redis, []check[*Redis]{{"slots", checkSlots}})
	if len(b.Redis.Sentinels) > 0 {
		run(report, name, b.Redis, []check[*Redis]{{"sentinels", checkSentinels}})
	}
	if masters := b.Redis.answering(); len(masters) > 0 {
		run(report, name, b, []check[Backend]{{"access", checkAccess}})
		run(report, name, masters, []check[[]Master]{{"replicas", checkReplicas}, {"eviction", checkEviction}})
		if b.Items.Encoding != store.Compact {
			run(report, name, masters, []check[[]Master]{{"listpack", checkListpack}})
		}
		run(report, name, b.Items, []check[Items]{{"encoding", checkEncoding}, {"skew", checkSkew}})
	}
	if len(b.NearCache) > 0 {
		run(report, name, b.NearCache, []check[NearCache]{{"near_cache", checkNearCache}})
	}
}

func checkStores(c Cluster, f *findings) {
	for _, n := range c.Status.GetNodes() {
		for _, text := range n.GetRefusals() {
			if i := strings.LastIndex(text, "; "); i > 0 && i+2 < len(text) {
				f.addFault("", Fault{failure, text[:i], text[i+2:]})
			}
		}
	}
}

func checkNodes(c Cluster, f *findings) {
	for _, n := range c.Nodes {
		if n.Err != nil {
			f.add(failure, n.Name, fmt.Sprintf("it does not answer (%v)", n.Err),
				"Restart it, or check that the other nodes can reach its --admin-advertise address with the same token and authority")
		}
	}
	if !slices.ContainsFunc(c.Status.GetNodes(), func(n *adminv1.Node) bool { return n.GetState() == adminv1.NodeState_NODE_STATE_SERVING }) {
		f.add(failure, "", "no node is serving", "Run 'rcctl undrain NODE', or start another gateway")
	}
	for _, n := range c.Status.GetOutOfTouch() {
		f.addFault(n.GetName(), OutOfTouch(n))
	}
	for _, text := range c.Status.GetWarnings() {
		reported := func(found *adminv1.Finding) bool { return strings.HasPrefix(text, found.GetProblem()+"; ") }
		if strings.HasPrefix(text, "etcd is unavailable") || slices.ContainsFunc(f.report.Findings, reported) {
			continue // A check has said so.
		}
		// A warning gives its remedy, if it has one, after a semicolon.
		problem, remedy := text, "Read the gateways' logs, and compare their flags"
		if i := strings.LastIndex(text, "; "); i >= 0 {
			problem, remedy = text[:i], text[i+2:]
		}
		f.add(warning, "", problem, remedy)
	}
}

func checkVersions(c Cluster, f *findings) {
	names := map[string][]string{}
	for _, n := range c.Status.GetNodes() {
		names[n.GetVersion()] = append(names[n.GetVersion()], n.GetName())
	}
	if len(names) < 2 {
		return
	}
	var groups []string
	for _, version := range slices.Sorted(maps.Keys(names)) {
		groups = append(groups, fmt.Sprintf("%s on %s", version, strings.Join(names[version], ", ")))
	}
	f.add(warning, "", "the nodes run different releases: "+strings.Join(groups, "; "),
		"Finish the upgrade: drain and restart the older nodes, one at a time")
}
