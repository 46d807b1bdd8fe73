package control

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestEmbeddedEtcdOpensNoPort(t *testing.T) {
	t.Parallel()
	n := startNode(t, "a")
	process := fmt.Sprintf("/proc/%d/", n.PID())
	descriptors, err := filepath.Glob(process + "fd/*")
	must.Succeed(t, err)
	owned := map[string]bool{}
	for _, path := range descriptors {
		target, _ := os.Readlink(path) // It may have been closed meanwhile.
		owned[target] = true
	}
	var ports []string
	for _, table := range []string{"net/tcp", "net/tcp6"} {
		text, _ := os.ReadFile(process + table) // There may be no IPv6.
		for line := range strings.Lines(string(text)) {
			if f := strings.Fields(line); owned["socket:["+f[9]+"]"] {
				port, err := strconv.ParseUint(f[1][len(f[1])-4:], 16, 16)
				must.Succeed(t, err)
				ports = append(ports, fmt.Sprint(port))
			}
		}
	}
	want := []string{harness.Port(n.Addr), harness.Port(n.Admin)}
	slices.Sort(ports)
	slices.Sort(want)
	must.Be(t, "its TCP sockets", fmt.Sprint(slices.Compact(ports)), fmt.Sprint(want))
}
