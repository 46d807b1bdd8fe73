package redis_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestDoctorKnowsTheSentinels(t *testing.T) {
	t.Parallel()
	watcher := harness.StartWatcher(t, harness.StartRedis(t).Addr)
	g := harness.StartGateway(t, "--redis", watcher.URL())
	g.Rcctl(t, "", "set", "key", "hi")
	says := func(want string) {
		t.Helper()
		out, _ := exec.Command(harness.RcctlBinary(t), "--admin", g.Admin, "doctor", "-o", "json").Output() // It exits 1 with a finding.
		if !strings.Contains(string(out), want) {
			t.Errorf("no %q in %s", want, out)
		}
	}
	cli(t, watcher, "SENTINEL", "MONITOR", "another", "127.0.0.1", harness.Port(harness.Addr(t)), "2")
	says("a gateway that starts now would not serve")
	watcher.Kill()
	says("the gateways would miss a failover")
	must.Be(t, "the item", strings.TrimSpace(g.Rcctl(t, "", "get", "key")), "hi")
}
