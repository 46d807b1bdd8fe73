package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
)

// built remembers the programs that this process has brought up to date.
var built sync.Map

// Root is the folder of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// GatewayBinary builds cmd/gateway and returns its path. If this process runs
// under the race detector, so does the gateway.
func GatewayBinary(t T) string { return build(t, "gateway", "./cmd/gateway", raceDetector()) }

// RcctlBinary builds cmd/rcctl and returns its path.
func RcctlBinary(t T) string { return build(t, "rcctl", "./cmd/rcctl", false) }

// EtcdBinary builds etcd, at the version in go.mod, and returns its path.
func EtcdBinary(t T) string { return build(t, "etcd", "go.etcd.io/etcd/server/v3", false) }

func build(t T, name, pkg string, race bool) string {
	t.Helper()
	dir, args := filepath.Join(Root(), "bin"), []string{"build"}
	if race {
		// A profile would have every dependency compiled a second time.
		dir, args = filepath.Join(dir, "race"), append(args, "-race", "-pgo=off")
	}
	path := filepath.Join(dir, name)
	if _, ok := built.Load(path); ok {
		return path
	}

	// Test binaries run side by side. One builds, and the rest find it current.
	must(t, "building "+name, os.MkdirAll(dir, 0o750))
	lock, err := os.Create(filepath.Join(dir, "."+name+".lock"))
	must(t, "building "+name, err)
	defer lock.Close()
	must(t, "building "+name, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))
	if _, ok := built.Load(path); ok {
		return path
	}

	cmd := exec.Command("go", append(args, "-o", path, pkg)...)
	cmd.Dir = Root()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", name, err, out)
	}
	built.Store(path, true)
	return path
}

func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
