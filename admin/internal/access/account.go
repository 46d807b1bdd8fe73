package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/procfs"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/stats"
)

// Without a token or a certificate, a caller on loopback is known by the account
// that owns its socket. One whose account cannot be found is refused.

const tcpEstablished = 1

// listing lets one lookup run at a time, since each reads a line for every socket.
var listing sync.Mutex

// ownerKey holds, in a connection's context, whether its owner has been admitted.
type ownerKey struct{}

// Connections is the server's stats.Handler, so that a connection is looked up once.
type Connections struct{}

// TagConn gives a connection a place for the outcome.
func (Connections) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	return context.WithValue(ctx, ownerKey{}, new(atomic.Bool))
}

// TagRPC does nothing.
func (Connections) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }

// HandleConn does nothing.
func (Connections) HandleConn(context.Context, stats.ConnStats) {}

// HandleRPC does nothing.
func (Connections) HandleRPC(context.Context, stats.RPCStats) {}

// checkAccount admits root and the account given.
func checkAccount(ctx context.Context, account int) error {
	admitted, _ := ctx.Value(ownerKey{}).(*atomic.Bool)
	if admitted.Load() {
		return nil
	}
	p, _ := peer.FromContext(ctx)
	ownerOf := ownerByLsof
	if runtime.GOOS == "linux" {
		ownerOf = ownerInProc
	}
	listing.Lock()
	defer listing.Unlock()
	owner, err := ownerOf(ctx, p.Addr.(*net.TCPAddr), p.LocalAddr.(*net.TCPAddr))
	if err != nil {
		return fmt.Errorf("the gateway cannot tell which account calls (%w)", err)
	}
	if owner != 0 && owner != account {
		return fmt.Errorf("the caller runs as uid %d and the gateway as uid %d", owner, account)
	}
	admitted.Store(true)
	return nil
}

// ownerByLsof is for macOS, which has no /proc. Unless the gateway is root, it sees only
// the sockets of its own account.
func ownerByLsof(ctx context.Context, from, to *net.TCPAddr) (int, error) {
	// Each process has a line uUID, and then a line nFROM->TO for each of its sockets.
	out, err := exec.CommandContext(ctx, "lsof", "-nPw", "-Fun", "-iTCP:"+strconv.Itoa(from.Port)).Output() //nolint:gosec // a number
	var uid string
	for line := range strings.Lines(string(out)) {
		if line[0] == 'u' {
			uid = strings.TrimSpace(line[1:])
		} else if line == fmt.Sprintf("n%s->%s\n", from, to) {
			return strconv.Atoi(uid)
		}
	}
	return 0, cmp.Or(err, errors.New("lsof does not show its socket"))
}

// ownerInProc returns the uid of the socket that leads from one address to the other.
func ownerInProc(_ context.Context, from, to *net.TCPAddr) (int, error) {
	fs, err := procfs.NewFS("/proc/self")
	if err != nil {
		return 0, err
	}
	// An IPv6 socket can reach an IPv4 address.
	for _, list := range []func() (procfs.NetTCP, error){fs.NetTCP, fs.NetTCP6} { //nolint:staticcheck // netlink is faster, but this runs once for each connection.
		sockets, err := list()
		if err != nil {
			return 0, err
		}
		for _, s := range sockets {
			// A socket that its process has closed is listed as root's.
			if s.St == tcpEstablished && s.Inode != 0 && int(s.LocalPort) == from.Port && int(s.RemPort) == to.Port &&
				s.LocalAddr.Equal(from.IP) && s.RemAddr.Equal(to.IP) {
				return int(s.UID), nil
			}
		}
	}
	return 0, errors.New("its socket is not open on this machine")
}
