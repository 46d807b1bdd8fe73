package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

const haproxyConfig = `global
  maxconn 100
  nbthread 1
listen cache
  mode tcp
  timeout connect 1m
  timeout client 1m
  timeout server 1m
  bind %s
  server gateway %s
`

// StartHAProxy starts an HAProxy, and returns its address. The server is written
// as in its configuration, such as "127.0.0.1:11210 send-proxy".
func StartHAProxy(t T, server string) string {
	t.Helper()
	addr, config := Addr(t), filepath.Join(Dir(t), "haproxy.cfg")
	must(t, "configuring HAProxy", os.WriteFile(config, fmt.Appendf(nil, haproxyConfig, addr, server), 0o600))
	NewProcess(t, "haproxy", Listening(addr), "-db", "-f", config).Start()
	return addr
}
