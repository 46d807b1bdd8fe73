//go:build clients

// Package couchbase_test runs Couchbase's Go and Node SDKs and ElastiCache's discovery
// against three gateway processes on one Redis Cluster and one etcd.
//
// The SDK is given IP addresses and never the default port, so it looks up no
// name and tries no port but the gateways'.
package couchbase_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

type P = packet.Packet

const password = "correct horse"

// cluster requires logins. The user app may write to the buckets default and
// shop, and the user reader may read shop.
type cluster struct {
	gateways []*harness.Gateway
	args     []string
	ca       *harness.CA
	redis    string // the address of a master
	tlsAddr  string // of the first gateway
}

func TestCluster(t *testing.T) {
	c := startCluster(t)
	t.Run("manual", c.manual)
	t.Run("calls", c.calls)
	t.Run("locks", c.locks)
	t.Run("documents", c.documents)
	t.Run("collections", c.collections)
	t.Run("unsupported", c.unsupported)
	t.Run("access", c.access)
	t.Run("TLS", c.overTLS)
	t.Run("bad input", c.badInput)
	t.Run("discovery", c.discovery)
	t.Run("death", c.death)
	t.Run("drain", c.drain)
}

func startCluster(t *testing.T) *cluster {
	c := &cluster{ca: harness.NewCA(t), tlsAddr: harness.Addr(t)}
	cert := c.ca.Issue(t, "gateway")
	redis := harness.StartCluster(t, 3)
	c.redis = redis.Masters[0].Addr
	c.args = []string{"--redis", redis.URL(), "--etcd", harness.StartEtcd(t).Addr}
	withTLS := func(addr string, args ...string) []string {
		return append(args, "--listen", "tls:"+addr, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile)
	}
	// SDKs must work with and without --http.
	c.gateways = []*harness.Gateway{
		c.join(t, withTLS(c.tlsAddr)...),
		c.join(t, withTLS(harness.Addr(t), "--http", harness.Addr(t))...),
		c.join(t),
	}
	first := c.gateways[0]
	first.Rcctl(t, password, "user", "add", "app", "--password-stdin", "--namespace", "default", "--namespace", "shop")
	first.Rcctl(t, password, "user", "add", "reader", "--password-stdin", "--namespace", "shop", "--read-only")
	first.Rcctl(t, "", "config", "set", "auth_required", "true")
	for _, g := range c.gateways {
		anonymous := packet.Dial(t, g.Addr)
		harness.Eventually(t, "logins are required", func() error {
			if reply := anonymous.Call(P{Opcode: packet.Get, Key: "k"}); reply.Status != 0x20 {
				return fmt.Errorf("got %v", reply)
			}
			return nil
		})
	}
	c.awaitMembers(t, c.gateways...)
	return c
}

func (c *cluster) join(t *testing.T, args ...string) *harness.Gateway {
	return harness.StartGateway(t, append(args, c.args...)...)
}

// connect gives the SDK the first gateway's address, and time for a busy machine.
func (c *cluster) connect(t *testing.T, user, password string) *gocb.Cluster {
	return connect(t, "couchbase://"+c.gateways[0].Addr, gocb.ClusterOptions{
		Username: user, Password: password, TimeoutsConfig: gocb.TimeoutsConfig{KVTimeout: harness.Patience},
	})
}

func connect(t *testing.T, url string, options gocb.ClusterOptions) *gocb.Cluster {
	t.Helper()
	sdk, err := gocb.Connect(url, options)
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, sdk.Close(nil)) })
	return sdk
}

func open(t *testing.T, sdk *gocb.Cluster, name string) *gocb.Bucket {
	t.Helper()
	bucket := sdk.Bucket(name)
	must.Succeed(t, bucket.WaitUntilReady(harness.Patience, nil))
	return bucket
}

// shop is the bucket that most tests use, as the user app.
func (c *cluster) shop(t *testing.T) *gocb.Collection {
	return open(t, c.connect(t, "app", password), "shop").DefaultCollection()
}

func dialBinary(t *testing.T, g *harness.Gateway) *packet.Conn {
	conn := packet.Dial(t, g.Addr)
	conn.Login("app", password)
	return conn
}

// text sends one request on a new text connection, after a login as app if
// asked for, and returns the reply.
func text(t *testing.T, g *harness.Gateway, login bool, request string) string {
	t.Helper()
	conn := gatewaytest.Dial(t, g.Addr)
	if login {
		conn.Login("app", password)
	}
	return conn.Exchange(request)
}

// counter is one of a gateway's own counters.
func counter(t *testing.T, g *harness.Gateway, name string) uint64 {
	t.Helper()
	var stats struct{ Total map[string]uint64 }
	must.Succeed(t, json.Unmarshal([]byte(g.Rcctl(t, "", "stats", "--node", g.Name, "-o", "json")), &stats))
	return stats.Total[name]
}

func (c *cluster) passwordFile(t *testing.T) string {
	file := filepath.Join(t.TempDir(), "password")
	must.Succeed(t, os.WriteFile(file, []byte(password), 0o600))
	return file
}
