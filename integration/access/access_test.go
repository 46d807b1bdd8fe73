// Package access_test checks logins, rights, namespaces and connection limits
// through a gateway's sockets.
package access_test

import (
	"strings"
	"testing"

	"github.com/xdg-go/scram"
	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// password is every user's. It has a space and a letter outside ASCII.
const password = "correct hörse"

const (
	unauthenticated = "CLIENT_ERROR unauthenticated\r\n"
	loginFailure    = "CLIENT_ERROR authentication failure\r\n"
	accessDenied    = "CLIENT_ERROR access denied\r\n"
	tooMany         = "ERROR Too many open connections\r\n"

	statusOK, statusMiss, statusAuthError, statusContinue, statusDenied = 0x00, 0x01, 0x20, 0x21, 0x24
)

var get = packet.Packet{Opcode: packet.Get, Key: "k"}

// enrol gives each user the password, and makes them s's users.
func enrol(t *testing.T, s *gatewaytest.Server, users ...gateway.User) []gateway.User {
	for i, u := range users {
		users[i] = gatewaytest.WithPassword(t, u, password)
	}
	s.SetUsers(users...)
	return users
}

func requireLogin(s *gatewaytest.Server) {
	s.Set(func(s *gateway.Settings) { s.AuthRequired = true })
}

// closed starts a gateway that requires a login, and has the user ann.
func closed(t *testing.T) (*gatewaytest.Server, gateway.User) {
	s := gatewaytest.Start(t, gateway.Config{})
	requireLogin(s)
	return s, enrol(t, s, gateway.User{Name: "ann"})[0]
}

var mechanisms = strings.Fields("SCRAM-SHA512 SCRAM-SHA256 SCRAM-SHA1 SCRAM-SHA-512 SCRAM-SHA-256 SCRAM-SHA-1 PLAIN")

// sasl runs a whole login, and returns its last reply.
func sasl(t *testing.T, c *packet.Conn, mechanism, user, password string) packet.Packet {
	t.Helper()
	if mechanism == "PLAIN" {
		return c.Call(packet.Packet{Opcode: packet.SASLAuth, Key: mechanism, Value: "\x00" + user + "\x00" + password})
	}
	conversation, proof := firstStep(t, c, mechanism, user, password)
	reply := c.Call(proof)
	if reply.Status == statusOK {
		if _, err := conversation.Step(reply.Value); err != nil || !conversation.Valid() {
			t.Fatalf("%s: the server's signature is wrong: %v", mechanism, err)
		}
	}
	return reply
}

// firstStep begins a SCRAM login, and returns the request that would end it.
func firstStep(t *testing.T, c *packet.Conn, mechanism, user, password string) (*scram.ClientConversation, packet.Packet) {
	t.Helper()
	hashes := map[string]scram.HashGeneratorFcn{"1": scram.SHA1, "256": scram.SHA256, "512": scram.SHA512}
	client, err := hashes[strings.TrimLeft(mechanism, "SCRAMH-")].NewClient(user, password, "")
	if err != nil {
		t.Fatal(err)
	}
	conversation := client.NewConversation()
	first, err := conversation.Step("")
	if err != nil {
		t.Fatal(err)
	}
	challenge := c.Expect(statusContinue, packet.Packet{Opcode: packet.SASLAuth, Key: mechanism, Value: first})
	proof, err := conversation.Step(challenge.Value)
	if err != nil {
		t.Fatal(err)
	}
	return conversation, packet.Packet{Opcode: packet.SASLStep, Key: mechanism, Value: proof}
}
