package harness

import (
	"errors"
	"os"
	"strings"
)

// StartDemo starts the program behind `make run`, with env added to its
// environment. Its Log holds the greeting.
func StartDemo(t T, env ...string) *Process {
	t.Helper()
	program := build(t, "demo", "./dev/demo", false)
	// The first builds take longer than a start may.
	EtcdBinary(t)
	RcctlBinary(t)
	build(t, "gateway", "./cmd/gateway", false)
	var demo *Process
	demo = NewProcess(t, "sh", func() error {
		if !strings.Contains(demo.Log(), "Ctrl-C") {
			return errors.New("it has not greeted")
		}
		return nil
	}, "-c", `cd "$0" && exec "$1"`, Root(), program)
	demo.Env = env
	demo.Start()
	t.Cleanup(func() {
		// Killed, it would leave its data behind.
		if demo.Running() {
			demo.Signal(os.Interrupt)
			demo.Wait()
		}
	})
	return demo
}
