package gateway

import (
	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/gateway/internal/login"
)

// Snapshot is all that a gateway is told from outside. Nothing that it refers
// to may change once a gateway has it.
type Snapshot struct {
	Settings Settings
	// Namespaces has those with settings or a store of their own, by name.
	Namespaces map[string]Namespace
	Users      []User
	Cluster    Cluster
	// Secret makes up the SCRAM salts of users that do not exist. Gateways that
	// share users must share it and keep it, or a client could tell the made-up
	// salts by comparing them. Without one, each gateway draws its own.
	Secret []byte
}

type (
	// User is a client's identity and rights: its Name, the Namespaces that it may
	// reach, and whether it is ReadOnly or MayFlush. It holds no password. Give it
	// Credentials with its method WithPassword.
	User = login.User
	// Credential proves knowledge of one password.
	Credential = login.Credential
	// Verifier is what a SCRAM server keeps of a password (RFC 5802).
	Verifier = login.Verifier

	// Cluster is the membership that clients discover, by ElastiCache's
	// auto-discovery or as a Couchbase cluster map. Its Version must rise with each
	// change of its Members. With the zero Cluster, a gateway names only itself, at
	// the address that the client reached.
	Cluster = clustermap.Cluster
	// Member is a serving gateway, as clients reach it.
	Member = clustermap.Member
)

// policy is a Snapshot that has been checked, with its users in the directory.
type policy struct {
	Snapshot
	directory *login.Directory
}

// Apply replaces the snapshot, also for the open connections. It ends those
// whose user is gone or has lost the namespace in use. After an error nothing
// has changed.
func (g *Gateway) Apply(s Snapshot) error {
	return g.adopt(s, func(_ *policy, secret []byte) (*login.Directory, error) {
		return login.NewDirectory(s.Users, secret, s.Settings.AuthRequired)
	})
}

// Amend is Apply at a cost that does not grow with the number of users. The
// gateway keeps its users, without those named in removed, and s.Users are added
// to them or replace those of the same names.
func (g *Gateway) Amend(s Snapshot, removed ...string) error {
	return g.adopt(s, func(old *policy, secret []byte) (*login.Directory, error) {
		return old.directory.Amend(s.Users, removed, secret, s.Settings.AuthRequired)
	})
}
