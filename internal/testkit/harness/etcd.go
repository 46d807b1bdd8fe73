package harness

import (
	"errors"
	"path/filepath"
	"strings"
)

// Etcd is an etcd of one member.
type Etcd struct {
	*Process
	// Addr is where clients connect, and the value for --etcd.
	Addr    string
	DataDir string
}

// StartEtcd starts an etcd. The args are its own. With "--cert-file" among
// them, clients must use TLS.
func StartEtcd(t T, args ...string) *Etcd {
	t.Helper()
	e := &Etcd{Addr: Addr(t), DataDir: filepath.Join(Dir(t), "etcd")}
	clients, peers := "http://"+e.Addr, "http://"+Addr(t)
	if strings.Contains(strings.Join(args, " "), "--cert-file") {
		clients = "https://" + e.Addr
	}
	ready := func() error {
		if !strings.Contains(e.Log(), "ready to serve client requests") {
			return errors.New("it is not ready")
		}
		return nil
	}
	e.Process = NewProcess(t, EtcdBinary(t), ready, append([]string{
		"--data-dir", e.DataDir, "--unsafe-no-fsync",
		"--heartbeat-interval", "20", "--election-timeout", "200",
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers,
		"--initial-cluster", "default=" + peers,
	}, args...)...)
	e.Start()
	return e
}
