package memcache

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func connect(t *testing.T, e Endpoint, o Options) *Conn {
	t.Helper()
	if o.Timeout == 0 {
		o.Timeout = harness.Patience
	}
	c, err := e.Connect(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// The server stops reading while its replies go unread, so both must move at once.
func TestRequestsAndRepliesOutgrowTheSocket(t *testing.T) {
	t.Parallel()
	ca, users := harness.NewCA(t), filepath.Join(t.TempDir(), "users")
	cert := ca.Issue(t, "old")
	if err := os.WriteFile(users, []byte("app:hunter2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	secure := harness.StartMemcached(t, "-t", "1", "-Y", users, "-Z", "-o", "ssl_chain_cert="+cert.CertFile+",ssl_key="+cert.KeyFile)
	login := Endpoint{Addr: secure.Addr, TLS: &tls.Config{RootCAs: ca.Pool}, User: "app", Password: "hunter2"}
	for _, e := range []Endpoint{{Addr: harness.StartMemcached(t, "-t", "1").Addr}, {Addr: harness.StartMemcachedOnSocket(t).Addr}, login} {
		const pairs = 40
		c, value := connect(t, e, Options{}), strings.Repeat("v", 500_000)
		set, get := fmt.Appendf(nil, "set key 0 0 %d\r\n%s\r\n", len(value), value), []byte("get key\r\n")
		exchange := func(receive func() error) error {
			return c.Exchange(slices.Repeat(slices.Concat(set, get), pairs), receive)
		}
		if e.TLS != nil {
			exchange = func(receive func() error) error {
				return c.Stream(func() error {
					w := c.NewWriter()
					for _, request := range slices.Repeat([][]byte{set, get}, pairs) {
						if _, err := w.Put(request); err != nil {
							return err
						}
					}
					return w.Flush()
				}, receive)
			}
		}
		want := strings.Repeat(fmt.Sprintf("STORED|VALUE key 0 %d|true|END|", len(value)), pairs)
		got := ""
		err := exchange(func() error {
			for range 3 * pairs {
				line, err := c.Line()
				if got += line + "|"; err == nil && strings.HasPrefix(line, "VALUE") {
					var block []byte
					block, err = ReadBlock(c.Replies, len(value))
					got += fmt.Sprint(string(block) == value, "|")
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil || got != want {
			t.Errorf("%s: %v after %.200q", e.Addr, err, got)
		}
	}

	login.Password = "mistaken"
	if _, err := login.Connect(t.Context(), Options{Timeout: harness.Patience}); !errors.Is(err, ErrLogin) || strings.Contains(err.Error(), "mistaken") {
		t.Errorf("with a wrong password: %v", err)
	}
}

func TestBothProtocolsGiveTheVersionAndTheStatsAndFlush(t *testing.T) {
	t.Parallel()
	server := harness.StartMemcached(t, "-t", "1")
	for flushes, binary := range []bool{false, true} {
		c := connect(t, Endpoint{Addr: server.Addr}, Options{Binary: binary})
		version, err := c.Version()
		if err = errors.Join(err, c.FlushAll()); err != nil || version.Before(1, 6, 0) || !version.Before(2, 0, 0) {
			t.Fatalf("the version is %q: %v", version, err)
		}
		if stats, err := c.Stats(); err != nil || stats["cmd_flush"] != int64(flushes+1) {
			t.Errorf("%d flushes are counted: %v", stats["cmd_flush"], err)
		}
	}
}

func TestOnlyAReleaseOfMemcachedIsOld(t *testing.T) {
	t.Parallel()
	for version, want := range map[Version]bool{
		"1.4.39": true, "1.6.9": true, "1.5.22 Ubuntu": true, "1.6.6_beta1": true,
		"1.6.10": false, "1.10.0": false, "41.0.0 mcrouter": false, "0.5.0": false, "": false,
	} {
		if version.Before(1, 6, 10) != want {
			t.Errorf("%q is before 1.6.10: %v", version, !want)
		}
	}
}

func TestASilentServerEndsTheWait(t *testing.T) {
	t.Parallel()
	server := harness.StartMemcached(t, "-t", "1")
	server.Signal(syscall.SIGSTOP)
	hasty := connect(t, Endpoint{Addr: server.Addr}, Options{Timeout: 200 * time.Millisecond})
	if _, err := hasty.Ask("version"); !errors.Is(err, os.ErrDeadlineExceeded) || !hasty.Closed() {
		t.Errorf("after the timeout: %v", err)
	}

	patient := connect(t, Endpoint{Addr: server.Addr}, Options{})
	ctx, cancel := context.WithCancel(t.Context())
	err := patient.During(ctx, func() error {
		cancel()
		_, err := patient.Ask("version")
		return err
	})
	if !errors.Is(err, context.Canceled) || !patient.Closed() {
		t.Errorf("after the context has ended: %v", err)
	}
}

// A server that drains closes only its own side, so a request gets no reset.
func TestACloseBeforeTheRequestIsNoticed(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", harness.Addr(t))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	c := connect(t, Endpoint{Addr: listener.Addr().String()}, Options{})
	server, err := listener.Accept()
	if err != nil || !c.Quiet() {
		t.Fatalf("a new connection is not quiet: %v", err)
	}
	defer server.Close()
	_ = server.(*net.TCPConn).CloseWrite()
	harness.Eventually(t, "the close", func() error {
		if c.Quiet() {
			return errors.New("it has not arrived")
		}
		return nil
	})
	if _, err := c.Ask("version"); !errors.Is(err, ErrHungUp) {
		t.Errorf("got %v", err)
	}
}

func TestAKeyIsOneTokenOrIsRefused(t *testing.T) {
	t.Parallel()
	c := connect(t, Endpoint{Addr: harness.StartMemcached(t, "-t", "1").Addr}, Options{})
	for key, fits := range map[string]bool{
		"plain": true, "a b\r\nflush_all": true, "\x00": true, strings.Repeat("k", 250): true, strings.Repeat(" ", 186): true,
		"": false, strings.Repeat("k", 251): false, strings.Repeat(" ", 187): false,
	} {
		if FitsMeta(key) != fits {
			t.Fatalf("%q fits: %v", key, !fits)
		}
		if !fits {
			continue
		}
		if line, err := c.Ask(string(AppendMeta(nil, "ms", key, 1)) + " ME\r\nv"); line != "HD" {
			t.Errorf("%q: got %q, %v", key, line, err)
		}
	}
}
