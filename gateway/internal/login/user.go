package login

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xdg-go/scram"

	"github.com/redcouch/redcouch/store"
)

const (
	saltLength = 16
	// iterations is the least that RFC 7677 allows. SCRAM clients pay it on
	// every connection.
	iterations        = 4096
	maxPasswordLength = 1024
	// maxCredentials bounds the passwords that one user has at a time.
	maxCredentials = 4
)

// User is a client's identity and rights. It holds no password.
type User struct {
	Name     string `json:"name"`
	ReadOnly bool   `json:"read_only"`
	// MayFlush allows flush_all, unless the user is ReadOnly.
	MayFlush bool `json:"may_flush"`
	// Namespaces are those that the user may reach. A login starts in the first.
	// None means store.DefaultNamespace.
	Namespaces []string `json:"namespaces"`

	// Salt and Iterations serve all of the Credentials, because SCRAM sends them
	// before it learns which password the client has. A new Salt makes a new
	// user, and ends the connections of the old one.
	Salt        []byte       `json:"salt"`
	Iterations  int          `json:"iterations"`
	Credentials []Credential `json:"credentials"`
}

// Credential proves knowledge of one password.
type Credential struct {
	SHA1   Verifier `json:"sha1"`
	SHA256 Verifier `json:"sha256"`
	SHA512 Verifier `json:"sha512"`
	// Expires is when logins with this password stop. The zero time is never.
	Expires time.Time `json:"expires,omitzero"`
}

// Verifier is what a SCRAM server keeps of a password (RFC 5802).
type Verifier struct {
	StoredKey []byte `json:"stored_key"`
	ServerKey []byte `json:"server_key"`
}

// WithPassword returns a copy of u that logs in with password. Its earlier
// passwords keep working for at most overlap.
func (u User) WithPassword(password string, overlap time.Duration) (User, error) {
	if password == "" || len(password) > maxPasswordLength {
		return User{}, fmt.Errorf("a password takes 1 to %d bytes", maxPasswordLength)
	}
	if len(u.Salt) == 0 {
		u.Salt, u.Iterations, u.Credentials = []byte(rand.Text()[:saltLength]), iterations, nil
	}
	var fresh Credential
	for _, m := range scramMechanisms() {
		v, err := u.stretch(m.hash, password)
		if err != nil {
			return User{}, err
		}
		*m.verifier(&fresh) = v
	}

	now := time.Now()
	kept := []Credential{fresh}
	for _, c := range u.Credentials {
		if end := now.Add(overlap); c.Expires.IsZero() || c.Expires.After(end) {
			c.Expires = end.UTC()
		}
		if c.validAt(now) {
			kept = append(kept, c)
		}
	}
	if len(kept) > maxCredentials {
		return User{}, fmt.Errorf("a user has at most %d passwords at a time; let an overlap end, or set a password without one", maxCredentials)
	}
	u.Credentials = kept
	return u, nil
}

// stretch derives the verifier of a password, which takes about a millisecond.
func (u *User) stretch(hash scram.HashGeneratorFcn, password string) (Verifier, error) {
	client, err := hash.NewClient("user", password, "")
	if err != nil {
		// The library's error quotes the password.
		return Verifier{}, errors.New("the password has a character that SASL forbids, such as a control character")
	}
	keys, err := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(u.Salt), Iters: u.Iterations})
	if err != nil {
		return Verifier{}, fmt.Errorf("deriving a verifier: %w", err)
	}
	return Verifier{StoredKey: keys.StoredKey, ServerKey: keys.ServerKey}, nil
}

func (c *Credential) validAt(now time.Time) bool {
	return c.Expires.IsZero() || now.Before(c.Expires)
}

func (u *User) check() error {
	switch {
	case u.Name == "":
		return errors.New("the name is empty")
	case len(u.Credentials) > 0 && (len(u.Salt) == 0 || u.Iterations <= 0):
		return errors.New("credentials need a salt and iterations; make them with WithPassword")
	case len(u.Credentials) > maxCredentials:
		return fmt.Errorf("there are more than %d credentials", maxCredentials)
	}
	for _, name := range u.Namespaces {
		if !store.ValidNamespace(name) {
			return fmt.Errorf("%q is not a valid namespace", name)
		}
	}
	return nil
}

// home is the namespace that a login starts in.
func (u *User) home() string {
	if len(u.Namespaces) == 0 {
		return store.DefaultNamespace
	}
	return u.Namespaces[0]
}

func (u *User) reaches(namespace string) bool {
	return namespace == u.home() || slices.Contains(u.Namespaces, namespace)
}

// mechanism is one member of the SCRAM family.
type mechanism struct {
	// name is Couchbase's spelling. The registered one has a dash before the number.
	name     string
	hash     scram.HashGeneratorFcn
	verifier func(*Credential) *Verifier
}

// scramMechanisms lists the family.
func scramMechanisms() []mechanism {
	return []mechanism{
		{"SCRAM-SHA512", scram.SHA512, func(c *Credential) *Verifier { return &c.SHA512 }},
		{"SCRAM-SHA256", scram.SHA256, func(c *Credential) *Verifier { return &c.SHA256 }},
		{"SCRAM-SHA1", scram.SHA1, func(c *Credential) *Verifier { return &c.SHA1 }},
	}
}
