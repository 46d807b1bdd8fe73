package control

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestDiscoveryNamesAPoolsOwnPorts(t *testing.T) {
	t.Parallel()
	shared := []string{"--etcd", harness.StartEtcd(t).Addr, "--redis", harness.StartRedis(t).URL()}
	a := harness.StartGateway(t, append(shared, "--node", "a", "--listen", "sessions="+harness.Addr(t), "--listen", "pages="+harness.Addr(t))...)
	b := harness.StartGateway(t, append(shared, "--node", "b", "--listen", "sessions="+harness.Addr(t))...)

	for _, pool := range [][]string{{a.Addr, b.Addr}, {a.Pool("sessions"), b.Pool("sessions")}, {a.Pool("pages")}} {
		var nodes []string
		for _, addr := range pool {
			nodes = append(nodes, "127.0.0.1|127.0.0.1|"+harness.Port(addr))
		}
		harness.Eventually(t, "discovery", func() error {
			if got := gatewaytest.Dial(t, pool[0]).Exchange("config get cluster\r\n"); !strings.Contains(got, "\n"+strings.Join(nodes, " ")+"\n") {
				return fmt.Errorf("got %q, want %s", got, nodes)
			}
			return nil
		})
	}
	sdk := packet.Dial(t, a.Pool("sessions"))
	sdk.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: "sessions"})
	want := fmt.Sprintf(`"serverList":[%q,%q]`, a.Pool("sessions"), b.Pool("sessions"))
	if got := sdk.Expect(0, packet.Packet{Opcode: packet.ClusterMap}).Value; !strings.Contains(got, want) {
		t.Errorf("the map lacks %s: %.500s", want, got)
	}

	gatewaytest.Dial(t, a.Pool("sessions")).Set("k", "v")
	gatewaytest.Dial(t, b.Pool("sessions")).Has("k", "v")
	gatewaytest.Dial(t, a.Pool("pages")).Lacks("k")

	clash := harness.NewGatewayAt(t, a.Addr, "--listen", "sessions="+a.Addr)
	clash.Launch()
	if code := clash.Wait(); code != 2 || !strings.Contains(clash.Log(), "two namespaces on one address") {
		t.Errorf("exit %d: %s", code, clash.Log())
	}
}
