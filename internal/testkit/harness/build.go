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

	defer lockBuild(t, path)()
	if _, ok := built.Load(path); ok {
		return path
	}
	runStep(t, "building "+name, Root(), []string{cgo}, "go", "build", mode, "-ldflags=-w", "-o", path, pkg)
	built.Store(path, true)
	return path
}

// lockBuild is for test binaries that run side by side. One builds path, and the
// rest find it current.
func lockBuild(t T, path string) (unlock func()) {
	t.Helper()
	dir, name := filepath.Split(path)
	must(t, "building "+name, os.MkdirAll(dir, 0o750))
	lock, err := os.Create(filepath.Join(dir, "."+name+".lock"))
	must(t, "building "+name, err)
	must(t, "building "+name, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))
	return func() { _ = lock.Close() }
}

func runStep(t T, doing, dir string, env []string, program string, args ...string) {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", doing, err, out)
	}
}

func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
