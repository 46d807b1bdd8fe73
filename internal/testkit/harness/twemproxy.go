package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

// Twemproxy is one twemproxy.
type Twemproxy struct {
	*Process
	Addr string
}

// twemproxyPool is twemproxy at its best: one connection to each server, on
// which it batches most, and no timeout to keep timers for.
const twemproxyPool = `pool:
  listen: %s
  hash: fnv1a_64
  distribution: %s
  backlog: 4096
  preconnect: true
  server_connections: 1
  servers:
`

// StartTwemproxy starts a twemproxy with the distribution ketama or modula. Each
// server is written as in its configuration: HOST:PORT:WEIGHT [NAME].
func StartTwemproxy(t T, distribution string, servers ...string) *Twemproxy {
	t.Helper()
	addr, dir := Addr(t), Dir(t)
	pool := fmt.Appendf(nil, twemproxyPool, addr, distribution)
	for _, server := range servers {
		pool = fmt.Appendf(pool, "    - %s\n", server)
	}
	config := filepath.Join(dir, "pool.yml")
	must(t, "configuring twemproxy", os.WriteFile(config, pool, 0o600))
	// At its default verbosity it would log every connection.
	p := NewProcess(t, "nutcracker", Listening(addr),
		"-c", config, "-v", "4", "-o", filepath.Join(dir, "log"), "-p", filepath.Join(dir, "pid"),
		"-a", "127.0.0.1", "-s", Port(Addr(t)))
	p.Start()
	return &Twemproxy{p, addr}
}
