package access

import (
	"context"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc/peer"
)

const nobody = 65534

// connect returns a connection, and the context that its calls would have. It is the
// test's own account's, or nobody's if that is root.
func connect(t *testing.T, unprivileged bool) (net.Conn, context.Context) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if unprivileged && os.Geteuid() == 0 {
		// A socket belongs to the file-system uid of the thread that makes it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		_ = unix.Setfsuid(nobody)
		defer func() { _ = unix.Setfsuid(0) }()
	}
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	server, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close(); server.Close() })
	return client, peer.NewContext(Connections{}.TagConn(t.Context(), nil), &peer.Peer{Addr: server.RemoteAddr(), LocalAddr: server.LocalAddr()})
}

func TestOnlyTheOwnAccountAndRootNeedNoToken(t *testing.T) {
	caller := os.Geteuid()
	if caller == 0 {
		caller = nobody
	}
	admit := func(ctx context.Context, account int, config Config) error {
		policy, err := Open(config)
		if err != nil {
			t.Fatal(err)
		}
		policy.account = account
		_, err = policy.Admit(ctx, "/redcouch.admin.v1.AdminService/CreateUser")
		return err
	}
	_, ctx := connect(t, true)
	if err := admit(ctx, caller+1, Config{}); err == nil || !strings.Contains(err.Error(), "--admin-token-file") {
		t.Errorf("another account: %v", err)
	}
	if err := admit(ctx, caller+1, Config{Insecure: true}); err != nil {
		t.Errorf("another account, with --admin-insecure: %v", err)
	}
	if err := admit(ctx, caller, Config{}); err != nil {
		t.Errorf("the gateway's own account: %v", err)
	}
	_, ctx = connect(t, false)
	if err := admit(ctx, caller+1, Config{}); (err == nil) != (os.Geteuid() == 0) {
		t.Errorf("uid %d: %v", os.Geteuid(), err)
	}
	client, ctx := connect(t, true)
	client.Close()
	if admit(ctx, caller+1, Config{}) == nil {
		t.Error("a caller that has hung up is taken for root")
	}
}

func TestLsofFindsOnlyTheCallersOwnSocket(t *testing.T) {
	client, ctx := connect(t, false)
	from, to := client.LocalAddr().(*net.TCPAddr), client.RemoteAddr().(*net.TCPAddr)
	if uid, err := ownerByLsof(ctx, from, to); err != nil || uid != os.Geteuid() {
		t.Errorf("got uid %d, %v", uid, err)
	}
	// This is how another account's call looks: only the gateway's end is listed.
	client.Close()
	if uid, err := ownerByLsof(ctx, from, to); err == nil {
		t.Errorf("the gateway's end is taken for the caller's, of uid %d", uid)
	}
}
