package importing

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func testOddTopologies(t *testing.T, server string) {
	start, ctx, items := time.Now(), t.Context(), numbered("odd:", 0, 300)
	cluster := harness.StartCluster(t, 3, "--cluster-node-timeout", "600000")
	first, second, third := cluster.Masters[0], cluster.Masters[1], cluster.Masters[2]
	storeAsModule(t, cluster.NewClient(t), items, hex.EncodeToString)
	endpoints := func(kind string) {
		for _, node := range cluster.Masters {
			must.Succeed(t, node.Client.ConfigSet(ctx, "cluster-preferred-endpoint-type", kind).Err())
		}
	}

	endpoints("unknown-endpoint")
	runImport(t, server, first.URL(), inHex).want(t, counts{Copied: len(items)})
	verify(t, server, items, start)
	runImport(t, server, first.URL()+"?mode=single", inHex).wantRefusal(t, 1, "not among the masters")

	// Only one master has a name, so the others are announced as "?".
	must.Succeed(t, first.Client.ConfigSet(ctx, "cluster-announce-hostname", "127.0.0.1").Err())
	endpoints("hostname")
	runImport(t, server, first.URL(), inHex).wantRefusal(t, 1, "may be missed")
	endpoints("ip")

	must.Succeed(t, first.Client.Do(ctx, "CLUSTER", "SETSLOT", 5, "MIGRATING", cluster.ID(second)).Err())
	runImport(t, server, cluster.URL(), inHex).wantRefusal(t, 1, "slots are moving")
	must.Succeed(t, first.Client.Do(ctx, "CLUSTER", "SETSLOT", 5, "STABLE").Err())
	runImport(t, server, cluster.URL(), inHex).want(t, counts{Existing: len(items)})

	third.Kill()
	runImport(t, server, first.URL(), inHex).wantRefusal(t, 1, third.Addr)
}

func TestImportThroughSentinelAndFromAReplica(t *testing.T) {
	t.Parallel()
	g, s, items := startGateway(t), harness.StartSentinel(t), numbered("s:", 0, 50)
	storeAsModule(t, s.Master.Client, items, hex.EncodeToString)
	must.Succeed(t, s.Master.Client.Wait(t.Context(), 1, harness.Patience).Err())
	runImport(t, g.Addr, s.Replica.URL(), "--dry-run", inHex).want(t, counts{Copied: len(items)})
	runImport(t, g.Addr, s.Watcher.URL()+"?master="+harness.SentinelMaster, inHex).want(t, counts{Copied: len(items)})
}
