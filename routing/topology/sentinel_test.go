package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func tell(t *testing.T, server *harness.Redis, line string) {
	t.Helper()
	var words []any
	for word := range strings.FieldsSeq(line) {
		words = append(words, word)
	}
	must.Equal(t, server.Client.Do(t.Context(), words...).Err(), nil)
}

// repoint does to a Sentinel what a Kubernetes operator does.
func repoint(t *testing.T, watcher *harness.Redis, master string) {
	t.Helper()
	tell(t, watcher, "SENTINEL REMOVE "+harness.SentinelMaster)
	tell(t, watcher, fmt.Sprint("SENTINEL MONITOR ", harness.SentinelMaster, " 127.0.0.1 ", harness.Port(master), " 2"))
}

// finds asks often enough for every source to have had its turn.
func finds(t *testing.T, f *Finder, master string) {
	t.Helper()
	for range 2 * len(f.sources) {
		v, err := f.Find()
		must.Equal(t, err, nil)
		must.Equal(t, v.master(), master)
	}
}

func failsWith(t *testing.T, f *Finder, cause string) {
	t.Helper()
	if v, err := f.Find(); !strings.Contains(fmt.Sprint(err), cause) {
		t.Fatalf("got %+v, %v, want %q", v, err, cause)
	}
}

func TestSentinelsWithAWrongMasterArePassedOver(t *testing.T) {
	t.Parallel()
	s := harness.StartSentinel(t)
	gone, replica := harness.StartWatcher(t, harness.Addr(t)), harness.StartWatcher(t, harness.Addr(t))
	repoint(t, replica, s.Replica.Addr)
	failsWith(t, finderOf(t, gone.URL()), "does not answer")
	failsWith(t, finderOf(t, replica.URL()), "is a replica")
	f := finderOf(t, gone.URL(), replica.URL(), s.Watcher.URL())
	finds(t, f, s.Master.Addr)

	repoint(t, gone, harness.StartRedis(t).Addr) // It now names a master that has none of the items.
	finds(t, f, s.Master.Addr)
}

func TestAFailoverByAnOperatorIsFollowedAtOnce(t *testing.T) {
	t.Parallel()
	s := harness.StartSentinel(t)
	f := finderOf(t, s.Watcher.URL())
	finds(t, f, s.Master.Addr)
	tell(t, s.Watcher, "SENTINEL RESET *")
	finds(t, f, s.Master.Addr)

	f.last.epoch = 7 // as after earlier failovers
	tell(t, s.Watcher, "SENTINEL REMOVE "+harness.SentinelMaster)
	failsWith(t, f, "not of")
	tell(t, s.Replica, "REPLICAOF NO ONE")
	tell(t, s.Watcher, fmt.Sprint("SENTINEL MONITOR ", harness.SentinelMaster, " 127.0.0.1 ", harness.Port(s.Replica.Addr), " 2"))
	finds(t, f, s.Replica.Addr)

	// The old master still calls itself one, but has missed the writes since.
	repoint(t, s.Watcher, s.Master.Addr)
	failsWith(t, f, "no newer configuration")
	f.lastAt = f.lastAt.Add(-trustFor)
	finds(t, f, s.Master.Addr)
}

func TestTheFirstMasterIsFollowedBesideASecond(t *testing.T) {
	t.Parallel()
	master := harness.StartRedis(t)
	watcher := harness.StartWatcher(t, master.Addr)
	f := finderOf(t, watcher.URL())
	finds(t, f, master.Addr)
	tell(t, watcher, "SENTINEL MONITOR another 127.0.0.1 "+harness.Port(harness.Addr(t))+" 2")
	finds(t, f, master.Addr)
	failsWith(t, finderOf(t, watcher.URL()), "?master=")
}

func TestASentinelUserNeedsOneCommand(t *testing.T) {
	t.Parallel()
	master := harness.StartRedis(t)
	watcher := harness.StartWatcher(t, master.Addr)
	tell(t, watcher, "ACL SETUSER default -@all +ping +sentinel|get-master-addr-by-name")
	finds(t, finderOf(t, watcher.URL()+"?master="+harness.SentinelMaster), master.Addr)
	failsWith(t, finderOf(t, watcher.URL()+"?mode=sentinel"), "will not list its masters")
}

func TestSeedsOfDifferentKindsAreRefused(t *testing.T) {
	t.Parallel()
	single, node := harness.StartRedis(t), harness.StartCluster(t, 1).Masters[0]
	failsWith(t, finderOf(t, single.URL(), node.URL()), "a single server, but several URLs")
	failsWith(t, finderOf(t, node.URL(), single.URL()), "a single server, but several URLs")
	failsWith(t, finderOf(t, node.URL(), harness.StartWatcher(t, single.Addr).URL()), "name only one deployment")
	finds(t, finderOf(t, "valkey://"+single.Addr), single.Addr)
}
