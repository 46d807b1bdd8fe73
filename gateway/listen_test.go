package gateway_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const tooMany = "ERROR Too many open connections\r\n"

// secured returns a server's TLS configuration, and a way to dial that server.
func secured(t *testing.T) (*tls.Config, func(addr string) *gatewaytest.Conn) {
	ca := harness.NewCA(t)
	return &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}}, func(addr string) *gatewaytest.Conn {
		socket, err := tls.Dial("tcp", addr, &tls.Config{RootCAs: ca.Pool})
		return gatewaytest.Wrap(t, socket, err)
	}
}

func TestAPoolsListenersServeOnlyItsNamespace(t *testing.T) {
	config, dialTLS := secured(t)
	s := gatewaytest.Start(t, gateway.Config{TLS: config})
	plain, path := listen(t, s, "sessions=127.0.0.1:0"), listen(t, s, "sessions=unix:"+filepath.Join(harness.Dir(t), "a=b"))
	c := gatewaytest.Dial(t, plain)
	c.Set("k", "v")
	dialTLS(listen(t, s, "sessions=tls:127.0.0.1:0")).Has("k", "v")
	socket, err := net.Dial("unix", path)
	gatewaytest.Wrap(t, socket, err).Has("k", "v")
	s.Dial().Lacks("k")
	if _, err := s.Listen("pages=" + plain); err == nil || !strings.Contains(err.Error(), "two namespaces on one address") {
		t.Errorf("a second namespace: %v", err)
	}

	s.SetUsers(
		gatewaytest.WithPassword(t, gateway.User{Name: "both", Namespaces: []string{"pages", "sessions"}}, "pw"),
		gatewaytest.WithPassword(t, gateway.User{Name: "other", Namespaces: []string{"pages"}}, "pw"))
	gatewaytest.Dial(t, plain).Expect(gatewaytest.SetCommand("auth", "other pw"), "CLIENT_ERROR authentication failure\r\n")
	sdk := packet.Dial(t, plain)
	sdk.Login("both", "pw")
	sdk.Expect(0, packet.Packet{Opcode: packet.Get, Key: "k"})
	sdk.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: "sessions"})
	sdk.Expect(0x24, packet.Packet{Opcode: packet.SelectBucket, Key: "pages"})

	own(s, "sessions", func(n *gateway.Namespace) { n.Settings.AuthRequired = true })
	c.Expect("get k\r\n", "CLIENT_ERROR unauthenticated\r\n")
	c.Login("both", "pw").Has("k", "v")
	s.Dial().Lacks("k")
}

// lockedLog is a log that a test may read while it is written.
type lockedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedLog) logger() hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{Output: &l.text, Mutex: &l.mu})
}

func (l *lockedLog) has(t *testing.T, want string) {
	t.Helper()
	harness.Eventually(t, "the log", func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if !strings.Contains(l.text.String(), want) {
			return fmt.Errorf("it lacks %q:\n%s", want, &l.text)
		}
		return nil
	})
}

func TestBehindHAProxy(t *testing.T) {
	config, dialTLS := secured(t)
	for _, version := range []string{"send-proxy", "send-proxy-v2"} {
		t.Run(version, func(t *testing.T) {
			var log lockedLog
			s := gatewaytest.Start(t, gateway.Config{TLS: config, Logger: log.logger()})
			behind := listen(t, s, "sessions=proxy:127.0.0.1:0")
			front := harness.StartHAProxy(t, behind+" "+version)
			c := gatewaytest.Dial(t, front)
			c.Set("k", "v")
			all := s.Connections()
			if got := all[len(all)-1]; got.Remote != c.LocalAddr().String() || got.Namespace != "sessions" {
				t.Errorf("the client at %s is listed as %+v", c.LocalAddr(), got)
			}
			c.Send("config get cluster\r\n")
			if _, _, nodes := c.Line(), c.Line(), c.Line(); nodes != "127.0.0.1|127.0.0.1|"+harness.Port(front)+"\n" {
				t.Errorf("discovery gives %s, and the balancer is at %s", nodes, front)
			}
			dialTLS(harness.StartHAProxy(t, listen(t, s, "sessions=proxy:tls:127.0.0.1:0")+" "+version)).Has("k", "v")

			direct := gatewaytest.Dial(t, behind)
			direct.Send("get k\r\n")
			direct.AwaitClose()
			log.has(t, "had no valid PROXY header")

			stray := gatewaytest.Dial(t, harness.StartHAProxy(t, s.Addr+" "+version))
			stray.Expect("get k\r\n", "CLIENT_ERROR this listener takes no PROXY header\r\n")
			log.has(t, "use --listen proxy:"+s.Addr)
			secure := listen(t, s, "tls:127.0.0.1:0")
			gatewaytest.Dial(t, harness.StartHAProxy(t, secure+" "+version)).AwaitClose()
			log.has(t, "use --listen proxy:tls:"+secure)
		})
	}
}

func TestLimitsGoByTheAddressInAProxyHeader(t *testing.T) {
	s := start(t)
	s.Set(func(s *gateway.Settings) { s.MaxConnectionsPerIP = 1 })
	addr := listen(t, s, "proxy:127.0.0.1:0")
	from := func(ip, want string) {
		gatewaytest.Dial(t, addr).Expect("PROXY TCP4 "+ip+" 192.0.2.9 1 2\r\nget k\r\n", want)
	}
	from("192.0.2.1", "END\r\n")
	from("192.0.2.2", "END\r\n")
	from("192.0.2.1", tooMany)
}

func TestEachConnectionPastTheLimitIsTold(t *testing.T) {
	s := start(t)
	s.Set(func(s *gateway.Settings) { s.MaxConnections = 1 })
	s.Dial().Lacks("k")
	// One that keeps talking is not closed, so that the places for refusals fill.
	var refused []*gatewaytest.Conn
	for i := range 1200 {
		refused = append(refused, s.Dial())
		for j := 0; i%50 == 0 && j < len(refused); j++ {
			_ = refused[j].TrySend("x") // It fails once the gateway has closed.
		}
	}
	for _, c := range refused {
		c.Receive(tooMany)
	}
}

func TestHandshakesTakeTurns(t *testing.T) {
	config, _ := secured(t)
	var running, crowded atomic.Int32
	certificate := config.Certificates[0]
	s := gatewaytest.Start(t, gateway.Config{TLS: &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if running.Add(1) > 4 {
			crowded.Add(1)
		}
		defer running.Add(-1)
		time.Sleep(5 * time.Millisecond)
		return &certificate, nil
	}}})
	addr := listen(t, s, "tls:127.0.0.1:0")
	for range 8 {
		gatewaytest.Dial(t, addr).Send("\x16\x03") // A client that stalls holds no turn.
	}
	var clients sync.WaitGroup
	for range 30 {
		c := tls.Client(gatewaytest.Dial(t, addr).Conn, &tls.Config{InsecureSkipVerify: true})
		clients.Go(func() {
			if err := c.Handshake(); err != nil {
				t.Error(err)
			}
		})
	}
	clients.Wait()
	if n := crowded.Load(); n > 0 {
		t.Errorf("%d handshakes ran beside four others", n)
	}
}

func TestAManagementRequestMayComeInPieces(t *testing.T) {
	eachTransport(t, func(_ *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		c := dial()
		c.Send("GET /whoami HTTP/1.1\r\n")
		s.AwaitRange("bytes_read", 1, 1<<62)
		c.Expect("Host: a\r\n\r\n", "HTTP/1.1 200 OK\r\n")
	})
}

func TestRepliesLargerThanTheSocketArriveWhole(t *testing.T) {
	eachTransport(t, func(_ *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		c, small, large := dial(), strings.Repeat("s", 9000), strings.Repeat("large", 600_000)
		c.Set("s", small)
		c.Set("l", large)
		c.Send(strings.Repeat("get s l s\r\n", 5))
		s.AwaitRange("buffered_bytes", 1, 1<<62)
		c.Receive(strings.Repeat(gatewaytest.Hit("s", small)+gatewaytest.Hit("l", large)+gatewaytest.Hit("s", small)+"END\r\n", 5))
	})
}
