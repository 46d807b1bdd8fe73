package client_test

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestLogin(t *testing.T) {
	t.Parallel()
	users := filepath.Join(t.TempDir(), "users")
	must.Succeed(t, os.WriteFile(users, []byte("app:hunter2\n"), 0o600))
	n, snapshot := startNode(t, memoryStore(t), harness.Addr(t), nil), patientSnapshot()
	user, err := gateway.User{Name: "app"}.WithPassword("hunter2", 0)
	must.Succeed(t, err)
	snapshot.Users, snapshot.Settings.AuthRequired = []gateway.User{user}, true
	must.Succeed(t, n.Apply(snapshot))

	for _, addr := range []string{n.addr, harness.StartMemcached(t, "-Y", users).Addr} {
		c := connect(t, client.Config{Addrs: []string{addr}, User: "app", Password: "hunter2"})
		set(t, c, "key", "value")
		wrong := connect(t, client.Config{Addrs: []string{addr}, User: "app", Password: "hunter3"})
		for _, stranger := range []*client.Client{wrong, connectTo(t, addr)} {
			err := stranger.Set(t.Context(), client.Item{Key: "key"})
			if wantError(t, err, client.ErrLogin); strings.Contains(err.Error(), "hunter") {
				t.Errorf("the error shows the password: %v", err)
			}
		}
		wantValue(t, c, "key", "value")
	}
}

func TestLoginLeavesNoPasswordOnAnOpenServer(t *testing.T) {
	t.Parallel()
	c := connect(t, client.Config{Addrs: []string{harness.StartMemcached(t).Addr}, User: "app", Password: "hunter2"})
	wantMiss(t, c, "redcouch:login")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	cert := ca.Issue(t, "server")
	for _, addr := range []string{
		startNode(t, memoryStore(t), "tls:"+harness.Addr(t), &tls.Config{Certificates: []tls.Certificate{cert.TLS}}).addr,
		"tls:" + harness.StartMemcached(t, "-Z", "-o", "ssl_chain_cert="+cert.CertFile+",ssl_key="+cert.KeyFile).Addr,
	} {
		c := connect(t, client.Config{Addrs: []string{addr}, TLS: &tls.Config{RootCAs: ca.Pool}})
		testStoring(t, c)
		testLargeBatch(t, c)
		_, err := connectTo(t, addr).Get(t.Context(), "key")
		if wantError(t, err, client.ErrUnavailable); !strings.Contains(err.Error(), "certificate") {
			t.Errorf("an unknown authority gave %v", err)
		}
	}
}

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	c := connectTo(t, startNode(t, memoryStore(t), "unix:"+filepath.Join(harness.Dir(t), "s"), nil).addr)
	testStoring(t, c)
	testLargeBatch(t, c)
}

func TestBadConfig(t *testing.T) {
	good := []string{"127.0.0.1:11210"}
	for want, config := range map[string]client.Config{
		"no server address": {},
		`"localhost"`:       {Addrs: []string{"localhost"}},
		`"h:70000"`:         {Addrs: []string{"h:70000"}},
		`"unix:"`:           {Addrs: []string{"unix:"}},
		"user name":         {Addrs: good, User: "two words"},
		"negative":          {Addrs: good, Timeout: -time.Second},
	} {
		if _, err := client.New(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("New(%+v) = %v, want an error about %s", config, err, want)
		}
	}
}
