package protocol

import (
	"bufio"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

var (
	scope   harness.Scope
	cluster = sync.OnceValue(func() *harness.Cluster { return harness.StartCluster(&scope, 3) })
)

func TestMain(m *testing.M) {
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

// onBothStores runs test once for each store. All that open returns within one
// run share their items.
func onBothStores(t *testing.T, test func(t *testing.T, open func() store.Store)) {
	t.Run("memory", func(t *testing.T) {
		s := memory.New(0)
		t.Cleanup(func() { _ = s.Close() })
		test(t, func() store.Store { return s })
	})
	t.Run("redis", func(t *testing.T) {
		test(t, func() store.Store { return openRedis(t) })
	})
}

func openRedis(t *testing.T) store.Store {
	s, err := redis.Open(redis.Config{URLs: strings.Split(cluster().URL(), ",")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// startGateway returns the address of a new gateway with the default settings,
// apart from timeouts that a busy machine could trip and what adjust changes.
func startGateway(t *testing.T, s store.Store, adjust ...func(*gateway.Snapshot)) string {
	snapshot := gateway.Snapshot{Settings: gateway.DefaultSettings()}
	snapshot.Settings.BackendTimeout = harness.Patience
	snapshot.Settings.WriteTimeout = harness.Patience
	for _, f := range adjust {
		f(&snapshot)
	}
	g, err := gateway.New(gateway.Config{Store: s, Snapshot: &snapshot})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	addr, err := g.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return addr.String()
}

// conn is a client that sends and reads bare bytes.
type conn struct {
	net.Conn
	in *bufio.Reader
}

func dial(t *testing.T, addr string) *conn {
	t.Helper()
	c, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	if err := c.SetDeadline(time.Now().Add(harness.Patience)); err != nil {
		t.Fatal(err)
	}
	return &conn{c, bufio.NewReader(c)}
}

// reply reads one line, and the data block that it announces.
func (c *conn) reply() (line, block string, err error) {
	if line, err = c.in.ReadString('\n'); err != nil {
		return line, "", err
	}
	var size int
	switch words := strings.Split(strings.TrimSuffix(line, "\r\n"), " "); {
	case words[0] == "VALUE" && len(words) > 3:
		size, err = strconv.Atoi(words[3])
	case words[0] == "VA" && len(words) > 1:
		size, err = strconv.Atoi(words[1])
	default:
		return line, "", nil
	}
	if err != nil {
		return line, "", err
	}
	data := make([]byte, size+2)
	_, err = io.ReadFull(c.in, data)
	return line, string(data), err
}

// ask sends a request and requires its reply to be want.
func (c *conn) ask(t *testing.T, request, want string) {
	t.Helper()
	if _, err := io.WriteString(c, request); err != nil {
		t.Fatal(err)
	}
	if line, block, err := c.reply(); err != nil || line+block != want {
		t.Fatalf("%q: got %q (%v), want %q", request, line+block, err, want)
	}
}

// flush empties the cache at addr.
func flush(t *testing.T, addr string) {
	t.Helper()
	c := dial(t, addr)
	defer c.Close()
	c.ask(t, "flush_all\r\n", "OK\r\n")
}
