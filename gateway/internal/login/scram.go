package login

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/xdg-go/scram"

	"github.com/redcouch/redcouch/wire"
)

// exchange is a SCRAM login between its two steps. It keeps the client's first
// message and not a conversation, because a conversation knows one password and
// the user may have several, or other ones by the time that the proof arrives.
type exchange struct {
	mechanism mechanism
	first     string
	nonce     string
	name      string // that first gives
}

// startExchange answers a client's first message. On failure the exchange is nil.
func startExchange(d *Directory, mechanismName, first string) (*exchange, Attempt) {
	for _, m := range scramMechanisms() {
		if strings.Replace(mechanismName, "SHA-", "SHA", 1) != m.name {
			continue
		}
		e := &exchange{mechanism: m, first: first, nonce: rand.Text()}
		if conversation, challenge, err := e.converse(d, maxCredentials); err == nil {
			e.name = conversation.Username()
			return e, Attempt{Reply: wire.Reply{Outcome: wire.LoginContinue, Body: []byte(challenge)}}
		}
	}
	return nil, failed("")
}

// finish checks the client's proof against each password that a user can have.
func (e *exchange) finish(d *Directory, proof string) Attempt {
	result := failed("")
	for i := range maxCredentials {
		conversation, _, err := e.converse(d, i)
		if err != nil {
			return failed("")
		}
		result.name = conversation.Username()
		if signature, err := conversation.Step(proof); err == nil && conversation.Valid() {
			result.Reply, result.User = wire.Reply{Body: []byte(signature)}, d.user(result.name)
		}
	}
	if result.User == nil {
		return failed(result.name)
	}
	return result
}

// converse takes the first step with the user's credential of the given index.
// Without a valid one there, it uses keys that no proof can match.
func (e *exchange) converse(d *Directory, index int) (conversation *scram.ServerConversation, challenge string, err error) {
	server, err := e.mechanism.hash.NewServer(func(name string) (scram.StoredCredentials, error) {
		u, _ := d.userOrDecoy(name)
		var keys Verifier
		if index < len(u.Credentials) && u.Credentials[index].validAt(time.Now()) {
			keys = *e.mechanism.verifier(&u.Credentials[index])
		}
		return scram.StoredCredentials{
			KeyFactors: scram.KeyFactors{Salt: string(u.Salt), Iters: u.Iterations},
			StoredKey:  keys.StoredKey, ServerKey: keys.ServerKey,
		}, nil
	})
	if err != nil {
		return nil, "", err
	}
	conversation = server.WithNonceGenerator(func() string { return e.nonce }).NewConversation()
	challenge, err = conversation.Step(e.first)
	return conversation, challenge, err
}
