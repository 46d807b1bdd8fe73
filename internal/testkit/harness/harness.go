// Package harness starts real servers on loopback: Redis, Redis Cluster,
// Sentinel, memcached, etcd and gateways. Tests, `make run` and `make bench`
// all use it.
//
// Every Start function returns once its server answers, fails its T if the
// server is missing, and ends the server when the T is cleaned up.
package harness

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"time"
)

// Patience bounds every wait. It is long, so that a busy machine fails nothing.
const Patience = 90 * time.Second

// T is the part of testing.TB that the harness needs.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
}

// Scope is a T for a TestMain or a program. Its zero value is ready.
type Scope struct {
	mu       sync.Mutex
	cleanups []func()
	failed   bool
}

// Helper does nothing.
func (*Scope) Helper() {}

// Cleanup has Close call f.
func (s *Scope) Cleanup(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cleanups = append(s.cleanups, f)
}

// Failed reports whether Fatalf was called.
func (s *Scope) Failed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failed
}

// Logf prints a line on standard error.
func (*Scope) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// Fatalf prints a line, closes s and ends the program.
func (s *Scope) Fatalf(format string, args ...any) {
	s.Logf(format, args...)
	s.mu.Lock()
	s.failed = true
	s.mu.Unlock()
	s.Close()
	os.Exit(1)
}

// Close ends everything that was started in s, last first.
func (s *Scope) Close() {
	s.mu.Lock()
	cleanups := s.cleanups
	s.cleanups = nil
	s.mu.Unlock()
	for _, f := range slices.Backward(cleanups) {
		f()
	}
}

// Eventually calls check until it returns nil, and fails t with its last error
// if that takes longer than Patience. It rests for as long as a costly check has
// taken, which leaves a busy machine to what is awaited.
func Eventually(t T, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		began := time.Now()
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waiting for %s: %v", what, err)
		}
		time.Sleep(max(pause, min(time.Since(began), 10*pause)))
	}
}

// Dir makes a temporary folder, with a path short enough for a Unix socket.
func Dir(t T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "rc")
	must(t, "making a folder", err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func must(t T, doing string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", doing, err)
	}
}
