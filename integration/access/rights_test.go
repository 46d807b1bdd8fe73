package access_test

import (
	"net"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const flushRefused = "CLIENT_ERROR flush_all not allowed\r\n"

func TestReadOnlyUserChangesNothing(t *testing.T) {
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		enrol(t, s, gateway.User{Name: "reader", ReadOnly: true, MayFlush: true})
		s.Set(func(s *gateway.Settings) { s.MaxValueSize = 1024 })
		huge, writer := strings.Repeat("v", 2000), s.Dial()
		writer.Expect("ms k 1 E7\r\n5\r\nms stale 1\r\nv\r\nmd stale I\r\n", "HD\r\nHD\r\nHD\r\n")

		text := s.Dial().Login("reader", password)
		for _, request := range []string{
			"set k 0 0 1\r\n1", "add new 0 0 1\r\n1", "replace k 0 0 1\r\n1", "append k 0 0 1\r\n1", "prepend k 0 0 1\r\n1",
			"append k 1\r\n1", "cas k 0 0 1 7\r\n1", "delete k", "incr k 1", "decr k 1", "touch k 100", "gat 100 k", "gats 100 k new",
			"set k 0 0 2000\r\n" + huge, "ms k 2000\r\n" + huge, "stats reset",
			"ms k 1\r\n1", "ms k 1 q MA\r\n1", "md k", "md k I", "md k x q", "ma k", "ma new N100",
			"mg k T100", "mg new N100", "mg k R100", "mg k v q T-1",
		} {
			text.Expect(request+"\r\n", accessDenied)
		}
		text.Expect("flush_all\r\nflush_all 1\r\ndelete k noreply\r\n", flushRefused+flushRefused)
		text.Expect("mg stale\r\nmg k h v\r\n", "HD X\r\nVA 1 h0\r\n5\r\n")

		binary := packet.Dial(t, s.Addr)
		binary.Login("reader", password)
		for extras, opcodes := range map[string][]uint8{
			packet.Item(0, 0):           {packet.Set, packet.SetQ, packet.Add, packet.AddQ, packet.Replace, packet.ReplaceQ},
			packet.Count(1, 1, 0):       {packet.Incr, packet.IncrQ, packet.Decr, packet.DecrQ},
			packet.Numbers[uint32](100): {packet.Touch, packet.GAT, packet.GATQ, packet.GATK, packet.GATKQ},
			"":                          {packet.Delete, packet.DeleteQ, packet.Append, packet.AppendQ, packet.Prepend, packet.PrependQ},
		} {
			for _, opcode := range opcodes {
				binary.Expect(statusAuthError, packet.Packet{Opcode: opcode, Key: "k", Extras: extras})
			}
		}
		binary.Expect(statusAuthError, packet.Packet{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0), Value: huge})
		binary.Expect(statusAuthError, packet.Packet{Opcode: packet.Flush})
		binary.Expect(statusDenied, packet.Packet{Opcode: packet.Lock, Key: "k", Extras: packet.Numbers[uint32](10)})
		binary.Expect(statusDenied, packet.Packet{Opcode: packet.Unlock, Key: "k", CAS: 7})
		binary.Expect(statusOK, get)

		// The item, its CAS, expiry and access mark, and the stale item's lease are untouched.
		writer.Expect("mg k c t h v\r\nmg new\r\nmg stale\r\n", "VA 1 c7 t-1 h0\r\n5\r\nEN\r\nHD X W\r\n")
	})
}

func TestNamespacesAreApart(t *testing.T) {
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		enrol(t, s,
			gateway.User{Name: "ann", Namespaces: []string{"shop"}, MayFlush: true},
			gateway.User{Name: "bob", Namespaces: []string{"shop.eu", "shop"}})
		anonymous, ann, bob := s.Dial(), s.Dial().Login("ann", password), s.Dial().Login("bob", password)
		for value, c := range map[string]*gatewaytest.Conn{"anonymous": anonymous, "ann": ann, "bob": bob} {
			c.Lacks("k")
			c.Set("k", value)
			if conns := c.Stats("conns"); len(conns) != 4 {
				t.Errorf("%s sees the connections %v", value, conns)
			}
		}

		sdk := packet.Dial(t, s.Addr)
		sdk.Expect(statusDenied, packet.Packet{Opcode: packet.SelectBucket, Key: "shop"})
		sdk.Login("bob", password)
		sdk.Expect(statusOK, packet.Packet{Opcode: packet.SelectBucket, Key: "shop"})
		for _, bucket := range []string{"default", "sho", "*"} {
			sdk.Expect(statusDenied, packet.Packet{Opcode: packet.SelectBucket, Key: bucket})
		}
		if value := sdk.Expect(statusOK, get).Value; value != "ann" {
			t.Errorf("the bucket shop holds %q", value)
		}

		bob.Expect("flush_all\r\n", flushRefused)
		ann.Expect("flush_all\r\nget k\r\n", "OK\r\nEND\r\n")
		anonymous.Has("k", "anonymous")
		anonymous.Expect("flush_all\r\n", "OK\r\n")
		bob.Has("k", "bob")
	})
}

func TestChangesReachOpenConnections(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	users := enrol(t, s, gateway.User{Name: "demoted"}, gateway.User{Name: "moved"}, gateway.User{Name: "remade"}, gateway.User{Name: "deleted"})
	var conns []*gatewaytest.Conn
	for _, u := range users {
		conns = append(conns, s.Dial().Login(u.Name, password))
	}
	anonymous := s.Dial()
	anonymous.Set("k", "v")

	demoted, moved := users[0], users[1]
	demoted.ReadOnly, moved.Namespaces = true, []string{"elsewhere"}
	s.SetUsers(demoted, moved, gatewaytest.WithPassword(t, gateway.User{Name: "remade"}, password))
	conns[0].Expect("delete k\r\n", accessDenied)
	for _, c := range conns[1:] {
		c.AwaitClose()
	}

	requireLogin(s)
	anonymous.Expect("get k\r\n", unauthenticated)
	anonymous.Login("remade", password).Has("k", "v")
	conns[0].Has("k", "v")
}

func refused(c *gatewaytest.Conn, request string) {
	c.Expect(request, tooMany)
	c.AwaitClose()
}

func quit(c *gatewaytest.Conn) {
	c.Send("quit\r\n")
	c.AwaitClose()
}

func TestConnectionLimit(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	first, second := s.Dial(), s.Dial()
	second.Lacks("k")
	s.Set(func(s *gateway.Settings) { s.MaxConnections = 1 })
	refused(s.Dial(), "get k\r\n")
	first.Lacks("k")
	second.Lacks("k")
	quit(first)
	refused(s.Dial(), "")
	quit(second)
	s.Dial().Lacks("k")
	s.Await("rejected_connections", 2)
	s.Await("total_connections", 3)
}

func TestConnectionLimitPerAddress(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	s.Set(func(s *gateway.Settings) { s.MaxConnectionsPerIP = 1 })
	first := s.Dial()
	first.Lacks("k")
	refused(s.Dial(), "get k\r\n")

	// A Unix socket's clients have no address to share.
	path, err := s.Listen("unix:" + harness.Dir(t) + "/socket")
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		socket, err := net.Dial("unix", path.String())
		gatewaytest.Wrap(t, socket, err).Lacks("k")
	}
	quit(first)
	s.Dial().Lacks("k")
	s.Await("rejected_connections_per_ip", 1)
}

func TestConnectionLimitPerUser(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	enrol(t, s, gateway.User{Name: "ann"}, gateway.User{Name: "bob"})
	s.Set(func(s *gateway.Settings) { s.MaxConnectionsPerUser = 1 })
	first := packet.Dial(t, s.Addr)
	first.Login("ann", password)
	first.Login("ann", password)
	refused(s.Dial(), gatewaytest.SetCommand("auth", "ann "+password)+"get k\r\n")
	if reply := sasl(t, packet.Dial(t, s.Addr), "SCRAM-SHA1", "ann", password); reply.Status != statusAuthError {
		t.Errorf("a second connection by SCRAM: %v", reply)
	}
	first.Login("bob", password)
	s.Dial().Login("ann", password)
	s.Await("rejected_connections_per_user", 2)
}
