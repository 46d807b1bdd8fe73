package control

import (
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestMemcachedCommandLine(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	must.Succeed(t, os.Chmod(dir, 0o777))
	pidFile, socket := filepath.Join(dir, "pid"), filepath.Join(dir, "socket")
	n := newNode(t, "a")
	own := []string{"--node", "a", "--admin", n.Admin, "--data-dir", filepath.Join(dir, "data"), "--drain-timeout", "10ms"}
	n.Args = append(strings.Fields("-m 64 -p "+harness.Port(n.Addr)+" -u nobody -l 127.0.0.1 -U 0 -t 1 -c 100 -I 2k -P "+pidFile), own...)
	n.Start()

	must.Be(t, "-c", n.setting("maxconns"), "100")
	must.Be(t, "-m", n.status().Store.MaxBytes, 64<<20)
	c := n.dial()
	must.Be(t, "a value within -I", c.set("k", strings.Repeat("x", 2048)), stored)
	must.Be(t, "a larger one", c.set("k", strings.Repeat("x", 2049)), "SERVER_ERROR object too large for cache")
	c.Close()

	wantStartError(t, 1, "belongs to a gateway that is still running", "-P", pidFile)
	pid, err := os.ReadFile(pidFile)
	must.Succeed(t, err)
	must.Be(t, "-P", string(pid), fmt.Sprintln(n.PID()))
	written, err := os.Stat(pidFile)
	must.Succeed(t, err)
	if nobody, err := user.Lookup("nobody"); os.Geteuid() == 0 {
		must.Succeed(t, err)
		must.Be(t, "-u", strconv.Itoa(int(written.Sys().(*syscall.Stat_t).Uid)), nobody.Uid)
		wantStartError(t, 2, "-u no-such-user: this machine has no such user", "-u", "no-such-user")
	} else {
		n.awaitLog("-u has no effect")
	}

	t.Log("in a cluster that has settings, -c only warns, but -S closes the node")
	n.Kill()
	n.Args = append(n.Args, "-c", "200", "-S", "-s", socket, "-a", "0770")
	n.Start()
	n.awaitLog("setting=max_connections first_value=200 in_force=100")
	must.Be(t, "TCP, with -s", listens(n.Addr), false)
	for range 2 {
		info, err := os.Stat(socket)
		must.Succeed(t, err)
		must.Be(t, "-a", info.Mode().Perm(), 0o770)
		conn, err := net.Dial("unix", socket)
		must.Succeed(t, err)
		must.Be(t, "without a login", newClient(t, conn).get("k"), loginNeeded)
		conn.Close()

		// The socket is made anew after a drain.
		n.Rcctl(t, "", "drain", "a", "--force")
		call(t, n.api.Undrain, &adminv1.UndrainRequest{Node: "a"})
	}
	must.Be(t, "exit code", n.Stop(), 0)
	_, err = os.Stat(pidFile)
	must.Be(t, "the pid file is removed", os.IsNotExist(err), true)

	wantStartError(t, 2, "max_value_size takes a size from 1B to 256MiB", "-I", "1024m")
	wantStartError(t, 2, "memcached's -M (--disable-evictions) does not work here: use --redis", "-M")
}
