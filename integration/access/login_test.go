package access_test

import (
	"crypto/tls"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestEachMechanism(t *testing.T) {
	s, _ := closed(t)
	listed := packet.Dial(t, s.Addr).Expect(statusOK, packet.Packet{Opcode: packet.SASLList}).Value
	if listed != "SCRAM-SHA512 SCRAM-SHA256 SCRAM-SHA1 SCRAM-SHA-256 SCRAM-SHA-1 PLAIN" {
		t.Errorf("the mechanisms are %q", listed)
	}
	for _, mechanism := range mechanisms {
		t.Run(mechanism, func(t *testing.T) {
			t.Parallel()
			c := packet.Dial(t, s.Addr)
			wrong, unknown := sasl(t, c, mechanism, "ann", "wrong"), sasl(t, c, mechanism, "nobody", password)
			if wrong.Status != statusAuthError || wrong != unknown {
				t.Errorf("a wrong password gets %v, and an unknown user %v", wrong, unknown)
			}
			c.Expect(statusAuthError, get)
			if reply := sasl(t, c, mechanism, "ann", password); reply.Status != statusOK {
				t.Fatalf("the right password gets %v", reply)
			}
			c.Expect(statusMiss, get)
		})
	}
}

func TestTLSSparesCyrusTheStretching(t *testing.T) {
	ca := harness.NewCA(t)
	s := gatewaytest.Start(t, gateway.Config{TLS: &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}}})
	requireLogin(s)
	addr, err := s.Listen("tls:127.0.0.1:0")
	must.Succeed(t, err)
	c, err := tls.Dial("tcp", addr.String(), &tls.Config{RootCAs: ca.Pool})
	must.Succeed(t, err)
	defer c.Close()
	_, err = c.Write(packet.Bytes(packet.Packet{Opcode: packet.SASLList}))
	must.Succeed(t, err)
	reply, err := packet.Read(c)
	must.Succeed(t, err)
	must.Equal(t, reply.Value, "SCRAM-SHA512 SCRAM-SHA256 SCRAM-SHA1 PLAIN")
}

// libmemcached lets Cyrus SASL pick from the list.
func TestLibmemcachedLogsIn(t *testing.T) {
	s, _ := closed(t)
	s.Dial().Login("ann", password).Set("k", "stored")
	memccat := func(password string) string {
		out, _ := exec.Command(harness.Program(t, "memccat"), "--binary", "--servers="+s.Addr, "--username=ann", "--password="+password, "k").CombinedOutput()
		return string(out)
	}
	if right, wrong := memccat(password), memccat("wrong"); right != "stored\n" || strings.Contains(wrong, "stored") {
		t.Errorf("memccat prints %q, and with a wrong password %q", right, wrong)
	}
}

func TestNothingIsServedBeforeLogin(t *testing.T) {
	s, _ := closed(t)
	text := s.Dial()
	for _, request := range []string{
		"get a b", "gat 1 k", "delete k", "incr k 1", "add k 0 0 1\r\nv", "flush_all", "stats", "stats reset", "version",
		"mg k v", "ms k 1\r\nv", "mn", "me k", "config get cluster", "get AmazonElastiCache:cluster", "bogus",
		"set k 0 0 5000\r\n" + strings.Repeat("v", 5000),
	} {
		text.Expect(request+"\r\n", unauthenticated)
	}

	binary := packet.Dial(t, s.Addr)
	for _, request := range []packet.Packet{
		get, {Opcode: packet.SetQ, Key: "k", Extras: packet.Item(0, 0)}, {Opcode: packet.Flush}, {Opcode: packet.Stat},
		{Opcode: packet.Config, Key: "cluster"}, {Opcode: packet.ClusterMap}, {Opcode: packet.SelectBucket, Key: "default"},
	} {
		binary.Expect(statusAuthError, request)
	}
	for _, opcode := range []uint8{packet.Version, packet.Noop, packet.Hello} {
		binary.Expect(statusOK, packet.Packet{Opcode: opcode})
	}
	s.Await("backend_batches", 0)
}

func TestTextLogin(t *testing.T) {
	s, _ := closed(t)
	c := s.Dial()
	c.Expect(gatewaytest.SetCommand("auth", "ann"), "CLIENT_ERROR bad authentication token format\r\n")
	c.Expect(gatewaytest.SetCommand("auth", "ann wrong")+"get k\r\n", loginFailure+unauthenticated)
	c.Expect(gatewaytest.SetCommand("auth", "ann "+password)+"get auth\r\n", "STORED\r\nEND\r\n")
	c.Set("k", "ann is a value now")
	c.Has("k", "ann is a value now")
	s.Await("auth_cmds", 3)
	s.Await("auth_errors", 2)
}

func TestOptionalLogin(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	enrol(t, s, gateway.User{Name: "ann", Namespaces: []string{"shop"}})
	anonymous := s.Dial()
	anonymous.Set("k", "hello world")
	s.Dial().Login("ann", password).Lacks("k")

	// A client whose login failed is not left to write into the default namespace.
	s.Dial().Expect(gatewaytest.SetCommand("auth", "ann wrong")+"get k\r\n", loginFailure+unauthenticated)
	binary := packet.Dial(t, s.Addr)
	binary.Expect(statusOK, get)
	sasl(t, binary, "PLAIN", "nobody", password)
	binary.Expect(statusAuthError, get)

	s.Dial().Expect(gatewaytest.SetCommand("redcouch:login", "deleted "+password)+"get k\r\n", loginFailure+unauthenticated)

	for _, wrong := range []string{"set x 0 0 9\r\nann wrong", "set x 16 60 12\r\nann is wrong"} {
		s.Dial().Expect(wrong+"\r\nget k\r\n", loginFailure+unauthenticated)
	}

	// Any key serves in the first request, and the customary ones later too.
	s.Dial().Expect(gatewaytest.SetCommand("x", "ann "+password)+"get k\r\n", "STORED\r\nEND\r\n")
	anonymous.Login("ann", password).Lacks("k")
	s.Dial().Expect("get x auth redcouch:login\r\n", "END\r\n")
}

func TestOrdinarySetIsNoOptionalLogin(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	enrol(t, s, gateway.User{Name: "ann", Namespaces: []string{"shop"}})
	for key, value := range map[string]string{"motd": "anna was here", "token": "Bearer token", "login": "ann"} {
		c := s.Dial()
		c.Set(key, value)
		c.Has(key, value)
	}
	c := s.Dial()
	c.Lacks("quiet")
	c.Expect("set quiet 0 60 8 noreply\r\nann left\r\nmn\r\n", "MN\r\n")
	c.Has("quiet", "ann left")
	c.Set("auth", "Bearer token")

	// A later value is not tried as a password, so its fate gives nothing away.
	c.Set("guess", "ann "+password)
	c.Has("guess", "ann "+password)
	s.Await("auth_cmds", 0)
}

func TestAnyPlainLoginPassesOnlyWithoutUsers(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	c := packet.Dial(t, s.Addr)
	if listed := c.Expect(statusOK, packet.Packet{Opcode: packet.SASLList}).Value; listed != "PLAIN" {
		t.Errorf("the mechanisms are %q", listed)
	}
	c.Login("anyone", "anything")
	c.Expect(statusMiss, get)
	c.Expect(statusDenied, packet.Packet{Opcode: packet.SelectBucket, Key: "shop"})

	requireLogin(s)
	c.Expect(statusAuthError, get)
	if reply := sasl(t, c, "PLAIN", "anyone", "anything"); reply.Status != statusAuthError {
		t.Errorf("with logins required: %v", reply)
	}
}

func TestUnknownUserHasALastingSalt(t *testing.T) {
	a, _ := closed(t)
	b, _ := closed(t)
	shape := regexp.MustCompile(`^r=abc\w{26},s=([\w+/]{22}==),i=4096$`)
	salt := func(s *gatewaytest.Server, user string) string {
		s.Change(func(s *gateway.Snapshot) { s.Secret = []byte("shared by the cluster") })
		first := packet.Packet{Opcode: packet.SASLAuth, Key: "SCRAM-SHA256", Value: "n,,n=" + user + ",r=abc"}
		challenge := packet.Dial(t, s.Addr).Expect(statusContinue, first).Value
		match := shape.FindStringSubmatch(challenge)
		if match == nil {
			t.Fatalf("the challenge for %s is %q", user, challenge)
		}
		return match[1]
	}
	if made := salt(a, "nobody"); made != salt(b, "nobody") || made == salt(a, "other") || made == salt(a, "ann") {
		t.Error("a made-up salt differs between gateways, or is shared between names")
	}
}

func TestSCRAMProofCountsOnceAndForTheCurrentUser(t *testing.T) {
	t.Parallel()
	s, _ := closed(t)
	c := packet.Dial(t, s.Addr)
	_, proof := firstStep(t, c, "SCRAM-SHA1", "ann", password)
	c.Expect(statusAuthError, get)
	c.Expect(statusOK, proof)
	c.Expect(statusAuthError, proof)
	c.Expect(statusAuthError, get)

	_, proof = firstStep(t, c, "SCRAM-SHA1", "ann", password)
	s.SetUsers()
	c.Expect(statusAuthError, proof)
}

func TestRotationWithOverlap(t *testing.T) {
	t.Parallel()
	s, ann := closed(t)
	open := s.Dial().Login("ann", password)
	check := func(password string, want uint16) {
		t.Helper()
		for _, mechanism := range []string{"PLAIN", "SCRAM-SHA256"} {
			if reply := sasl(t, packet.Dial(t, s.Addr), mechanism, "ann", password); reply.Status != want {
				t.Errorf("%s with %q: %v", mechanism, password, reply)
			}
		}
	}
	ann, err := ann.WithPassword("new", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	s.SetUsers(ann)
	check(password, statusOK)
	check("new", statusOK)

	old := ann.Credentials[1]
	old.Expires = time.Now()
	ann.Credentials = []gateway.Credential{ann.Credentials[0], old}
	s.SetUsers(ann)
	check(password, statusAuthError)
	check("new", statusOK)
	open.Lacks("k")
}

// A busy machine can only make the failures later, so a lower bound is safe.
func TestFailuresAreSlowed(t *testing.T) {
	t.Parallel()
	s, _ := closed(t)
	c, start := s.Dial(), time.Now()
	c.Expect(strings.Repeat(gatewaytest.SetCommand("auth", "ann guess"), 3), strings.Repeat(loginFailure, 3))
	if took := time.Since(start); took < 700*time.Millisecond {
		t.Errorf("three failures took only %v", took)
	}
}
