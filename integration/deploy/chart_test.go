//go:build chart

package deploy

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// render needs helm, which `make check-chart` builds and puts on PATH.
func render(t *testing.T, values string) (string, error) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), harness.Program(t, "helm"), "template", "cache", "deployments/helm/redcouch",
		"--namespace", "cache", "--kube-version", "1.30.0", "--set", values)
	cmd.Dir, cmd.Stderr = harness.Root(), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, &stderr)
	}
	return string(out), err
}

func install(t *testing.T, values string) manifests {
	t.Helper()
	text, err := render(t, values)
	must.Succeed(t, err)
	return loadManifests(t, text)
}

func TestChartWithOnlyRedisWorksAndIsClosed(t *testing.T) {
	t.Parallel()
	m, hosts := install(t, "redis=redis://redis:6379"), newNetwork(t)
	hosts.addrs["redis:6379"] = harness.StartRedis(t).Addr
	a, b, login := startReplica(t, m, hosts, 0), startReplica(t, m, hosts, 1), m.secrets["cache-redcouch-user-app"]
	sharesBehindALogin(t, a.addr("memcached"), b.addr("memcached"), login["username"], login["password"])
	if out := a.rcctl("status"); !strings.Contains(out, "1 serving") {
		t.Errorf("rcctl in a pod says %s", out)
	}
}

func TestChartWithPoolsAndEtcd(t *testing.T) {
	t.Parallel()
	// The generated certificate names localhost too, but not the test's 127.0.0.1.
	m, hosts := install(t, "redis=redis://redis:6379,etcd=etcd:2379,flags.admin-tls-server-name=localhost,"+
		"pools.pages.port=11213,pools.pages.settings.auth_required=false,"+
		"pools.sessions.port=11212,pools.sessions.redis=redis://sessions:6379,pools.sessions.redisPassword.name=own,pools.sessions.redisPassword.key=password"), newNetwork(t)
	m.secrets["own"] = map[string]string{"password": "a-password"}
	hosts.addrs["redis:6379"], hosts.addrs["etcd:2379"] = harness.StartRedis(t).Addr, harness.StartEtcd(t).Addr
	hosts.addrs["sessions:6379"] = harness.StartRedis(t, "--requirepass", "a-password").Addr
	a, b := startReplica(t, m, hosts, 0), startReplica(t, m, hosts, 1)
	for port, user := range map[string]string{"memcached": "app", "sessions": "sessions"} {
		sharesBehindALogin(t, a.addr(port), b.addr(port), user, m.secrets["cache-redcouch-user-"+user]["password"])
	}
	roundTrip(t, a.addr("pages"), b.addr("pages"))
	if out := a.rcctl("stats", "-o", "json", "--admin", "localhost:"+harness.Port(a.addr("admin"))); !strings.Contains(out, `"unanswered":[]`) {
		t.Errorf("the pods do not reach each other: %s", out)
	}
}

func TestChartReplacesPodsOnlyForAFlag(t *testing.T) {
	t.Parallel()
	const base = "redis=redis://redis:6379,pools.pages.port=11213"
	pods := func(more string) string { return fmt.Sprint(install(t, base+more).set.Spec.Template.Annotations) }
	if pods("") != pods(",settings.idle_timeout=1h,pools.pages.settings.max_ttl=1h") || pods("") == pods(",flags.redis-user=other") {
		t.Error("a setting must leave the pods running, and a flag must replace them")
	}
}

func TestChartsMonitoringObjectsHoldTheFiles(t *testing.T) {
	t.Parallel()
	text, err := render(t, "redis=redis://redis:6379,monitoring.podMonitor=true,monitoring.rules=true,monitoring.dashboard=true")
	must.Succeed(t, err)
	var found []string
	for document := range strings.SplitSeq(text, "\n---\n") {
		var object struct {
			Kind string
			Spec struct{ Groups []struct{ Name string } }
			Data map[string]string
		}
		must.Succeed(t, yaml.Unmarshal([]byte(document), &object))
		if object.Kind == "PodMonitor" || len(object.Spec.Groups) > 0 || object.Data["redcouch.json"] == string(deployment(t, "monitoring/dashboard.json")) {
			found = append(found, object.Kind)
		}
	}
	if got := strings.Join(found, " "); got != "ConfigMap PodMonitor PrometheusRule" {
		t.Errorf("got %s", got)
	}
}

func TestChartRefusesWrongValues(t *testing.T) {
	t.Parallel()
	for values, want := range map[string]string{
		"replicas=2":                              "/redis",
		"redis=redis://:password@r":               "/redis",
		"redis=redis://r,reddis=x":                "reddis",
		"redis=redis://r,pools.a.redis=redis://x": "port",
		"redis=redis://r,pools.a.port=11210":      "both have the port 11210",
	} {
		if _, err := render(t, values); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", values, err, want)
		}
	}
}
