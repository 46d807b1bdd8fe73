package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
)

// built remembers the programs that this process has brought up to date.
var built sync.Map

// Root is the folder of the checkout, which the working folder must be in.
func Root() string {
	dir, _ := os.Getwd()
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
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
	// These are a release's options. Any others would have every dependency
	// compiled once more.
	dir, mode, cgo := filepath.Join(Root(), "bin"), "-trimpath", "CGO_ENABLED=0"
	if race {
		dir, mode, cgo = filepath.Join(dir, "race"), "-race", "CGO_ENABLED=1"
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

	cmd := exec.Command("go", "build", mode, "-ldflags=-w", "-o", path, pkg)
	cmd.Dir, cmd.Env = Root(), append(os.Environ(), cgo)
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
