// Package deploy checks the ways of getting and running a gateway: the files in
// deployments/, the release archives, `go install` and `make run`.
package deploy

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func deployment(t *testing.T, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(harness.Root(), "deployments", name))
	must.Succeed(t, err)
	return content
}

// network stands in for the hosts of a deployment. It gives each HOST:PORT in a
// command line a loopback address of its own.
type network struct {
	t     *testing.T
	addrs map[string]string
}

var hostPort = regexp.MustCompile(`\b[a-z0-9][a-z0-9.-]*:[0-9]{4,5}\b`)

func newNetwork(t *testing.T) *network { return &network{t, map[string]string{}} }

func (n *network) addr(hostPort string) string {
	if n.addrs[hostPort] == "" {
		n.addrs[hostPort] = harness.Addr(n.t)
	}
	return n.addrs[hostPort]
}

// rewrite moves the addresses in words that run on host.
func (n *network) rewrite(host string, words []string) []string {
	moved := make([]string, len(words))
	for i, word := range words {
		moved[i] = hostPort.ReplaceAllStringFunc(word, func(match string) string {
			name, port, _ := strings.Cut(match, ":")
			if net.ParseIP(name) != nil {
				name = host
			}
			return n.addr(name + ":" + port)
		})
	}
	return moved
}

func replaceAll(words []string, oldNew ...string) []string {
	replacer, replaced := strings.NewReplacer(oldNew...), make([]string, len(words))
	for i, word := range words {
		replaced[i] = replacer.Replace(word)
	}
	return replaced
}

// launch starts program with exactly these arguments, and waits for addr.
func launch(t *testing.T, program string, args, env []string, addr string) *harness.Process {
	t.Helper()
	p := harness.NewProcess(t, program, harness.Listening(addr), args...)
	p.Env = env
	p.Start()
	return p
}

// roundTrip writes an item through one address and reads it through another.
func roundTrip(t *testing.T, writeAddr, readAddr string) {
	t.Helper()
	writer, reader := memcache.New(writeAddr), memcache.New(readAddr)
	writer.Timeout, reader.Timeout = harness.Patience, harness.Patience
	defer writer.Close()
	defer reader.Close()
	want := &memcache.Item{Key: "deployed", Value: []byte(t.Name())}
	harness.Eventually(t, "a set", func() error { return writer.Set(want) })
	var got *memcache.Item
	harness.Eventually(t, "a get", func() (err error) {
		got, err = reader.Get(want.Key)
		return err
	})
	if !bytes.Equal(got.Value, want.Value) {
		t.Errorf("read %q, want %q", got.Value, want.Value)
	}
}

func stopsCleanly(t *testing.T, p *harness.Process) {
	t.Helper()
	if code := p.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM, want 0", code)
	}
}

// servesAlone runs a gateway binary outside the checkout with no flags but args.
func servesAlone(t *testing.T, program string, args ...string) {
	t.Helper()
	addr, home := harness.Addr(t), harness.Dir(t)
	p := launch(t, program, args, []string{
		"HOME=" + home, "XDG_STATE_HOME=" + home, "REDCOUCH_LISTEN=" + addr, "REDCOUCH_ADMIN=" + harness.Addr(t),
	}, addr)
	roundTrip(t, addr, addr)
	stopsCleanly(t, p)
}
