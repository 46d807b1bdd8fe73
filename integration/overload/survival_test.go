package overload_test

import (
	"errors"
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

func TestClientsLeaveDescriptorsForRedis(t *testing.T) {
	redis, addr, admin := harness.StartRedis(t), harness.Addr(t), harness.Addr(t)
	process := harness.NewProcess(t, harness.Program(t, "sh"), harness.Listening(addr),
		"-c", `ulimit -n 200 && exec "$@"`, "sh",
		harness.GatewayBinary(t), "--listen", addr, "--admin", admin, "--data-dir", harness.Dir(t), "--redis", redis.URL())
	process.Start()
	early := gatewaytest.Dial(t, addr)
	early.Set("k", "v")

	var last *gatewaytest.Conn
	for range 300 {
		last = gatewaytest.Dial(t, addr)
	}
	last.Receive("ERROR Too many open connections\r\n")
	redis.Stop()
	redis.Start()
	harness.Eventually(t, "a new link", func() error {
		early.Send("get absent\r\n")
		if line := early.Line(); line != "END" {
			return errors.New(line)
		}
		return nil
	})
	harness.Rcctl(t, harness.Patience, "", "--admin", admin, "nodes")
	if log := process.Log(); !strings.Contains(log, "the limit on open files allows fewer connections") {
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
