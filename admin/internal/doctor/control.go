package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// Fault is a finding that `rcctl status` gives too, as a warning.
type Fault struct {
	severity        adminv1.Severity
	problem, remedy string
}

func (f Fault) String() string { return f.problem + "; " + f.remedy }

func (f *findings) addFault(subject string, fault Fault) {
	f.add(fault.severity, subject, fault.problem, strings.ToUpper(fault.remedy[:1])+fault.remedy[1:])
}

// OutOfTouch describes a node that vanished from etcd without leaving.
func OutOfTouch(n *adminv1.Node) Fault {
	problem := "node " + n.GetName() + " is out of touch"
	if since := n.GetVanishTime(); since != nil {
		problem += " since " + since.AsTime().Format(time.RFC3339)
	}
	if !n.GetReachable() {
		return Fault{warning, problem + ", and may still serve clients with old settings and users",
			fmt.Sprintf("start it again, or if it is gone for good, run `rcctl forget %s`", n.GetName())}
	}
	if n.GetState() == adminv1.NodeState_NODE_STATE_DRAINED {
		return Fault{warning, problem + ", and is drained", "restore its way to etcd before you undrain it"}
	}
	return Fault{failure, problem + ", and still serves clients with old settings and users",
		fmt.Sprintf("restore its way to etcd, or run `rcctl drain %s --force`", n.GetName())}
}

// Alarm describes one that etcd has raised.
func Alarm(name string, embedded bool) Fault {
	fault := Fault{failure, "etcd has raised the alarm " + name + ", so settings and users cannot change",
		"replace the member that `etcdctl alarm list` names, then run `etcdctl alarm disarm`"}
	switch {
	case embedded:
		fault.remedy = "if it lasts, read the gateway's log"
	case name == "NOSPACE":
		fault.remedy = "run `etcdctl compact`, `defrag` and `alarm disarm`, and give etcd --auto-compaction-retention"
	}
	return fault
}

func checkEtcd(c Cluster, f *findings) {
	etcd := c.Status.GetEtcd()
	endpoints := strings.Join(etcd.GetEndpoints(), ",")
	for _, name := range etcd.GetAlarms() {
		f.addFault(endpoints, Alarm(name, etcd.GetEmbedded()))
	}
	if !etcd.GetReachable() {
		f.add(failure, endpoints, fmt.Sprintf("settings and users cannot change (%s)", etcd.GetError()),
			"Bring a majority of etcd's members back, and check --etcd. Clients are served with the last settings until then")
		return
	}
	for _, endpoint := range slices.Sorted(maps.Keys(c.FailingEtcd)) {
		f.add(warning, endpoint, fmt.Sprintf("this member of etcd cannot take changes (%v)", c.FailingEtcd[endpoint]),
			"Restart it, or restore its way to the other members. Changes stop if a majority fails")
	}
}
