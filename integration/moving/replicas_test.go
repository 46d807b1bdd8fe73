package moving

import (
	"slices"
	"strings"
	"testing"
)

func TestNoReplicaOfAKeyGoesStale(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 3), startNode(t, "a", newCluster(t, sharedEtcd)...)
	sessions := old.fill(t, asSessions, sessionPrefix, 100, 10, 2)
	copies := func(key string, want ...string) {
		t.Helper()
		var got []string
		for _, direct := range old.conns {
			if direct.Send("mg " + key + " v\r\n"); strings.HasPrefix(direct.Line(), "VA") {
				got = append(got, strings.TrimSpace(direct.Line()))
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("the pool has %q under %s, want %q", got, key, want)
		}
	}
	a.refuses("migrate start --force "+old.url, `"memc.sess.key." are on several servers`, "--placement memc.sess.key.=libmemcached-consistent")
	a.refuses("migrate start --force --placement memc.sess.key.=dalli "+old.url, "are on several servers")
	a.do("migrate start --placement memc.sess.key.=libmemcached-consistent "+old.url, "keep replicas")

	c := a.dial()
	a.finds(sessions)
	c.Set(sessions[0], "new")
	copies(sessions[0], "new", "new")
	c.Expect("delete "+sessions[1]+"\r\n", "DELETED\r\n")
	copies(sessions[1])
	c.Expect("append "+sessions[2]+" 0 0 1\r\n!\r\n", "STORED\r\n")
	copies(sessions[2], "vvvvvvvvvv!")
	c.Expect("touch "+sessions[3]+" -1\r\n", "TOUCHED\r\n")
	copies(sessions[3])

	a.do("migrate switch --observe 100ms")
	c.Expect("delete "+sessions[4]+"\r\n", "DELETED\r\n")
	c.Set(sessions[5], "newer")
	a.do("migrate abort", "default is passing")
	copies(sessions[4])
	copies(sessions[5], "newer")
	a.finds(sessions[5:])
}
