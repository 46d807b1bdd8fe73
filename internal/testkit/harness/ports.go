package harness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// Ports come from below the ephemeral range, so that no outgoing connection
// takes one while its server restarts. So does each one's cluster bus port.
const (
	firstPort = 12000
	portCount = 10000
	busOffset = 10000
)

// Addr reserves a free loopback address for as long as t lasts, also against
// other processes that use the harness.
func Addr(t T) string {
	t.Helper()
	for range 1000 {
		port := firstPort + rand.IntN(portCount)
		lock, ours := reserve(t, strconv.Itoa(port))
		if ours && Free(loopback(port)) && Free(loopback(port+busOffset)) {
			t.Cleanup(func() { _ = lock.Close() })
			return loopback(port)
		}
		_ = lock.Close()
	}
	t.Fatalf("no free port from %d to %d", firstPort, firstPort+portCount)
	return ""
}

// reserve tries to lock a port until the file is closed.
func reserve(t T, port string) (lock *os.File, ours bool) {
	t.Helper()
	locks := filepath.Join(os.TempDir(), fmt.Sprintf("redcouch-ports-%d", os.Getuid()))
	must(t, "reserving a port", os.MkdirAll(locks, 0o700))
	lock, err := os.Create(filepath.Join(locks, port))
	must(t, "reserving a port", err)
	return lock, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil
}

// Leaked reports whether addr is in use although nobody has it reserved.
func Leaked(t T, addr string) bool {
	t.Helper()
	lock, ours := reserve(t, Port(addr))
	defer lock.Close()
	return ours && !Free(addr)
}

// Free reports whether a server could listen on addr, an IPv4 address and a port.
func Free(addr string) bool {
	at := netip.MustParseAddrPort(addr)
	// A child that was forked meanwhile would hold the port until its exec. Package
	// net cannot be used under this lock, since on macOS it takes it too.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return false
	}
	defer func() { _ = syscall.Close(fd) }()
	return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) == nil &&
		syscall.Bind(fd, &syscall.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}) == nil
}

// Port is the port of a HOST:PORT address.
func Port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
