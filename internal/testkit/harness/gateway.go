package harness

import (
	"bytes"
	"context"
	"errors"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/address"
)

// readyLine matches the gateway's "ready" message, as text or as JSON.
var readyLine = regexp.MustCompile(`(?m)(\]|:) +ready(:|$)|"@message":"ready"`)

// Gateway is one gateway process.
type Gateway struct {
	*Process
	Name    string
	Addr    string // where memcached clients connect
	Admin   string
	DataDir string
	pools   map[string]string
}

// StartGateway starts a gateway and waits until it is ready. The args are its
// own, such as "--redis", cluster.URL(). It gets free addresses, a name and a
// data folder, unless args give them as two words each. A "--listen" in args
// is a further listener.
func StartGateway(t T, args ...string) *Gateway {
	t.Helper()
	g := NewGateway(t, args...)
	g.Start()
	return g
}

// NewGateway is StartGateway without the start.
func NewGateway(t T, args ...string) *Gateway {
	t.Helper()
	return NewGatewayAt(t, Addr(t), args...)
}

// NewGatewayAt is NewGateway with a given address for clients.
func NewGatewayAt(t T, addr string, args ...string) *Gateway {
	t.Helper()
	args = append([]string{"--listen", addr}, args...)
	flag := func(name, fallback string) string {
		if i := slices.Index(args, name); i >= 0 && i+1 < len(args) {
			return args[i+1]
		}
		args = append(args, name, fallback)
		return fallback
	}
	g := &Gateway{
		Addr:    addr,
		Name:    flag("--node", "node-"+Port(addr)),
		Admin:   flag("--admin", Addr(t)),
		DataDir: flag("--data-dir", filepath.Join(Dir(t), "data")),
	}
	g.pools = map[string]string{}
	for i, arg := range slices.Backward(args[1:]) {
		if l, err := address.ParseListener(arg); err == nil && args[i] == "--listen" {
			g.pools[l.Namespace] = l.Bare()
		}
	}
	g.Process = NewProcess(t, GatewayBinary(t), func() error {
		if !readyLine.MatchString(g.Log()) {
			return errors.New(`it has not logged "ready"`)
		}
		return nil
	}, args...)
	// The race detector would otherwise sleep for a second at every exit.
	g.Env = []string{"GORACE=atexit_sleep_ms=0"}
	return g
}

// Pool is the address of the first listener that g was given for a namespace, as
// in "--listen", "sessions="+Addr(t).
func (g *Gateway) Pool(namespace string) string { return g.pools[namespace] }

// Rcctl runs rcctl against g with the given standard input, and returns its
// standard output. It fails t unless rcctl succeeds.
func (g *Gateway) Rcctl(t T, stdin string, args ...string) string {
	t.Helper()
	return Rcctl(t, Patience, stdin, append([]string{"--admin", g.Admin, "--server", g.Addr}, args...)...)
}

// Rcctl is Gateway.Rcctl for any gateway, and for commands that take long.
func Rcctl(t T, patience time.Duration, stdin string, args ...string) string {
	t.Helper()
	rcctl := RcctlBinary(t)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, rcctl, args...)
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("rcctl %s: %v\n%s%s", strings.Join(args, " "), err, out, &stderr)
	}
	return string(out)
}
