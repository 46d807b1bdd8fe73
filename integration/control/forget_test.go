package control

import (
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestOnlyANodeThatIsSilentEverywhereIsForgotten(t *testing.T) {
	t.Parallel()
	name, server := clusterName(), harness.StartRedis(t)
	etcd, peers, redis := harness.NewRelay(t), harness.NewRelay(t), harness.NewRelay(t)
	args := []string{"--etcd", sharedEtcd.Addr, "--cluster", name, "--redis", server.URL()}
	a := startNode(t, "a", args...)
	cutOff := []string{"--etcd", etcd.Forward(sharedEtcd.Addr), "--cluster", name}
	startNode(t, "answers", append(cutOff, "--redis", "redis://"+redis.Forward(server.Addr))...)
	admin := harness.Addr(t)
	startNode(t, "beats", append(cutOff, "--redis", server.URL(), "--admin", admin, "--admin-advertise", peers.Forward(admin))...)
	dead := startNode(t, "dead", args...)
	a.awaitNodes("a:serving answers:serving beats:serving dead:serving")
	a.set("forget_after", "5s")

	etcd.Cut()
	peers.Cut()
	redis.Cut()
	// The others are then due first.
	a.awaitNodes("a:serving dead:serving")
	dead.Kill()
	a.awaitLog(`action=forget caller="this node" node=dead`)
	left := a.status().OutOfTouch
	must.Be(t, "out of touch", len(left), 2)
	must.Be(t, "their names", left[0].Name+" "+left[1].Name, "answers beats")
}
