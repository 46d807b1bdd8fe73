package overload_test

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	var log strings.Builder
	s := gatewaytest.Start(t, gateway.Config{
		Logger: hclog.New(&hclog.LoggerOptions{Output: &log}),
		Store: gatewaytest.Intercept{Store: gatewaytest.Memory(t), Before: func(b *store.Batch) bool {
			if string(b.Ops[0].Key) == "fatal" {
				panic("a fault in the store")
			}
			return true
		}},
	})
	other, victim := s.Dial(), s.Dial()
	victim.Send(gatewaytest.SetCommand("fatal", strings.Repeat("v", mib)))
	victim.AwaitClose()
	other.Lacks("k")
	s.Await("connection_panics", 1)
	s.Await("curr_connections", 1)
	s.Await("buffered_bytes", 0)
	s.Close()
	if !strings.Contains(log.String(), "a fault in the store") {
		t.Errorf("the log does not give the cause:\n%s", &log)
	}
}

func TestRunningOutOfDescriptors(t *testing.T) {
	const descriptors = 100
	addr := harness.Addr(t)
	process := harness.NewProcess(t, harness.Program(t, "sh"), harness.Listening(addr),
		"-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, descriptors), "sh",
		harness.GatewayBinary(t), "--listen", addr, "--admin", harness.Addr(t), "--data-dir", harness.Dir(t))
	process.Start()
	early := gatewaytest.Dial(t, addr)
	early.Set("k", "v")

	var flood []*gatewaytest.Conn
	for range descriptors + 10 {
		flood = append(flood, gatewaytest.Dial(t, addr))
	}
	harness.Eventually(t, "the gateway to run out", func() error {
		if early.Stats("")["listen_disabled_num"] == "0" {
			return errors.New("it still accepts")
		}
		return nil
	})
	early.Has("k", "v")

	for _, c := range flood[:descriptors] {
		c.Close()
	}
	flood[len(flood)-1].Has("k", "v")
	if log := process.Log(); !strings.Contains(log, "raise the descriptor limit") {
		t.Errorf("the log does not say what to do:\n%s", log)
	}
}

func TestCommandsOnASilentRedisEnd(t *testing.T) {
	store, server := gatewaytest.Redis(t)
	s := gatewaytest.Start(t, gateway.Config{Store: store})
	c := s.Dial()
	c.Set("k", "v")
	server.Signal(syscall.SIGSTOP)
	defer server.Signal(syscall.SIGCONT)
	s.Set(func(s *gateway.Settings) { s.BackendTimeout = 200 * time.Millisecond })

	start := time.Now()
	c.Expect("flush_all\r\n", "SERVER_ERROR backend unavailable\r\n")
	t.Logf("flush_all failed after %v", time.Since(start))
	if stats := c.Stats(""); stats["cmd_set"] != "1" || stats["curr_items"] != "" {
		t.Errorf("want the gateway's figures and not the store's: %v", stats)
	}
}
