package gatewaytest

import (
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// Resident is the resident memory of a process, in bytes.
func Resident(t testing.TB, pid int) int64 {
	t.Helper()
	out, err := exec.Command(harness.Program(t, "ps"), "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		t.Fatalf("ps: %v", err)
	}
	kib, err := strconv.ParseInt(strings.TrimSpace(string(out)), 10, 64)
	if err != nil {
		t.Fatalf("ps: %v", err)
	}
	return kib << 10
}
