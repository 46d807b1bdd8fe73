package control

import (
	"bytes"
	"io"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// replyLoser forwards TCP. A connection that carries a new user to etcd gets no
// more replies, and while total is set, neither does any other.
type replyLoser struct {
	addr        string
	armed       atomic.Bool
	total, deaf atomic.Bool
}

func loseReplies(t *testing.T, server string) *replyLoser {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	t.Cleanup(func() { l.Close() })
	r := &replyLoser{addr: l.Addr().String()}
	go func() {
		for {
			near, err := l.Accept()
			if err != nil {
				return
			}
			go r.serve(near, server)
		}
	}()
	return r
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(p []byte) (int, error) { return w(p) }

func (r *replyLoser) serve(near net.Conn, server string) {
	defer near.Close()
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	defer far.Close()
	var lost atomic.Bool
	go func() {
		_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
			if lost.Store(lost.Load() || r.deaf.Load()); lost.Load() {
				return len(p), nil
			}
			return near.Write(p)
		}), far)
	}()
	_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
		if bytes.Contains(p, []byte(`"salt"`)) && r.armed.Swap(false) {
			lost.Store(true)
			r.deaf.Store(r.total.Load())
		}
		return far.Write(p)
	}), near)
}

func TestChangeWhoseReplyIsLost(t *testing.T) {
	t.Parallel()
	wire := loseReplies(t, sharedEtcd.Addr)
	a := startNode(t, "a", "--etcd", wire.addr, "--cluster", clusterName())

	t.Log("another connection finds the outcome")
	wire.armed.Store(true)
	a.addUser("ann")
	must.Be(t, "a reply was lost", wire.armed.Load(), false)
	must.Be(t, "audit lines", strings.Count(a.Log(), `action="user add"`), 1)
	must.Be(t, "in doubt", strings.Contains(a.Log(), "outcome=unknown"), false)

	t.Log("with no way to etcd, it is reported as unknown")
	wire.total.Store(true)
	wire.armed.Store(true)
	out, err := exec.CommandContext(t.Context(), harness.RcctlBinary(t), "--admin", a.Admin, "--request-timeout", "1m", "user", "add", "bob", "--generate").CombinedOutput()
	shown := regexp.MustCompile(`this is the password: (\S+)`).FindSubmatch(out)
	if err == nil || shown == nil || !bytes.Contains(out, []byte("may or may not have been stored")) {
		t.Fatalf("rcctl: %v\n%s", err, out)
	}
	a.awaitLog("user=bob read_only=false may_flush=false namespaces=default outcome=unknown")
	wire.deaf.Store(false)
	await(t, "the password that was shown", stored, func() string { return a.login("bob", string(shown[1])) })
}

func TestFullEtcd(t *testing.T) {
	t.Parallel()
	etcd, web := harness.StartEtcd(t, "--quota-backend-bytes", "1000000"), harness.Addr(t)
	a := startNode(t, "a", "--etcd", etcd.Addr, "--http", web)
	a.addUser("ann")
	a.addUser("bob")
	a.set("auth_required", "true")
	const metric = `redcouch_etcd_alarm{alarm="NOSPACE"} `
	must.Be(t, "the metric", strings.Contains(httpBody(web, "/metrics"), metric+"0"), true)
	client := dialEtcd(t, etcd)
	await(t, "etcd to be full", true, func() bool {
		_, err := client.Put(patient(t), "filler", strings.Repeat("x", 200_000))
		return err != nil
	})

	a.awaitFinding("etcd has raised the alarm NOSPACE")
	must.Be(t, "status", strings.Contains(a.Rcctl(t, "", "status"), "(alarm: NOSPACE)"), true)
	must.Be(t, "the metric", strings.Contains(httpBody(web, "/metrics"), metric+"1"), true)
	_, err := a.api.CreateUser(patient(t), &adminv1.CreateUserRequest{Name: "eve", Password: "p"})
	if err == nil || !strings.HasSuffix(err.Error(), "database space exceeded") {
		t.Fatalf("adding a user: %v", err)
	}
	call(t, a.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "ann"})
	must.Be(t, "the deleted user", a.login("ann", password("ann")), loginFailed)
}
