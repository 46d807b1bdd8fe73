package login

import (
	"bytes"
	"errors"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// MaxMessage bounds a login, and so what a client can make the gateway buffer as
// a value before it has logged in.
const MaxMessage = 4 << 10

// ownKey is the key with which the Go client and rcctl log in.
const ownKey = "redcouch:login"

// A failed login is answered no sooner than this after it arrived, and twice as
// late for each failure before it on the connection, up to maxDoublings times.
// Counting from the arrival also hides how long the check took.
const (
	failureDelay = 100 * time.Millisecond
	maxDoublings = 5
)

// Attempt is the result of one login message.
type Attempt struct {
	Reply wire.Reply
	User  *User  // who it proved to be; nil if nobody, or if anyone may enter
	name  string // as the client gave it
}

func failed(name string) Attempt {
	return Attempt{Reply: wire.Reply{Outcome: wire.LoginFailed}, name: name}
}

func unchecked(name string, why error) Attempt {
	return Attempt{Reply: wire.Reply{Outcome: wire.Failure, Err: why}, name: name}
}

// Limited reports whether a was not checked, because of earlier failures.
func (a Attempt) Limited() bool { return errors.Is(a.Reply.Err, errTooManyFailures) }

// IsLogin tells a text login from an ordinary set. memcached takes any key for one, so a
// first request whose value begins with a user's name counts, although it may be an
// application's own: a refusal shows at once, while a stored password does not.
func (s *Session) IsLogin(r *wire.Request, op *store.Op) bool {
	if r.Command != wire.Data || op.Verb != store.Set || s.user != nil {
		return false
	}
	if s.NeedsLogin() || string(op.Key) == ownKey {
		return true
	}
	customary := string(op.Key) == "auth" || string(op.Key) == "login"
	if s.served && !customary || len(op.Value) > MaxMessage {
		return false
	}
	name, _, ok := bytes.Cut(op.Value, []byte(" "))
	// A user that is unknown may have been deleted, and its password used elsewhere.
	return ok && (s.directory.user(string(name)) != nil || customary && !s.served && op.Flags == 0 && op.TTL == 0)
}

// open reports whether there are no logins to check.
func (s *Session) open() bool { return s.directory.users.Len() == 0 && !s.required }

// Mechanisms is the reply to a SASL list. A login may also use a name that it leaves out.
//
// Cyrus SASL, under PHP and libmemcached, picks the strongest registered name and stretches
// the password on each connection: 10 ms with SHA-512, and 6.5 ms with SHA-256. So it is not
// offered the first, nor any where TLS already hides the password.
func (s *Session) Mechanisms(encrypted bool) []byte {
	const couchbase, registered = "SCRAM-SHA512 SCRAM-SHA256 SCRAM-SHA1 ", "SCRAM-SHA-256 SCRAM-SHA-1 "
	switch {
	case s.open():
		return []byte("PLAIN")
	case encrypted:
		return []byte(couchbase + "PLAIN")
	}
	return []byte(couchbase + registered + "PLAIN")
}

// Authenticate checks a text login or a SASL message. The caller follows it with
// Enter or Refuse, unless the login is to continue.
func (s *Session) Authenticate(r *wire.Request) Attempt {
	a := s.authenticate(r)
	if only := s.client.Namespace; a.User != nil && only != "" && !a.User.reaches(only) {
		s.logFailure("the user has no right to the listener's namespace", a.name, "namespace", only)
		return failed(a.name)
	}
	return a
}

func (s *Session) authenticate(r *wire.Request) Attempt {
	exchange := s.exchange
	s.exchange = nil
	switch {
	case len(r.Args().Body) > MaxMessage:
		return failed("")
	case r.Command == wire.Data:
		name, password, ok := bytes.Cut(r.Args().Body, []byte(" "))
		if !ok {
			return Attempt{Reply: wire.Reply{Outcome: wire.LoginMalformed}}
		}
		return s.checkPassword(string(name), string(password))
	case r.Command == wire.SASLStep:
		return s.checkProof(exchange, string(r.Args().Body))
	case string(r.Args().Name) != "PLAIN" && s.open():
		return failed("")
	case string(r.Args().Name) != "PLAIN":
		var a Attempt
		s.exchange, a = startExchange(s.directory, string(r.Args().Name), string(r.Args().Body))
		return a
	case s.open():
		// The RedCouch module takes any login, and this one grants nothing.
		return Attempt{}
	}
	parts := strings.Split(string(r.Args().Body), "\x00")
	if len(parts) != 3 {
		return failed("")
	}
	// The first part asks to act as someone else. Clients fill it with all sorts
	// of things, and ignoring it grants only the rights of the password's owner.
	return s.checkPassword(parts[1], parts[2])
}

func (s *Session) checkPassword(name, password string) Attempt {
	u, known := s.directory.userOrDecoy(name)
	ok, err := s.checker.check(u, password, s.client)
	switch {
	case err != nil:
		return unchecked(name, err)
	case !ok || !known:
		return failed(name)
	}
	return Attempt{name: name, User: u}
}

func (s *Session) checkProof(e *exchange, proof string) Attempt {
	if e == nil {
		return failed("")
	}
	t := s.checker.guesses.open(s.client.IP, e.name)
	defer t.close()
	var a Attempt
	err := t.run(s.client.Gone, func() (failed bool) {
		if a = e.finish(s.directory, proof); a.User != nil {
			t.prove()
		}
		return a.User == nil
	})
	if err != nil {
		return unchecked(e.name, err)
	}
	return a
}

// Refuse logs an attempt that failed, and waits until it may be answered.
func (s *Session) Refuse(a Attempt, arrived time.Time) {
	if a.Reply.Err != nil {
		s.logFailure("login not checked", a.name, "reason", a.Reply.Err)
	} else {
		s.logFailure("login failed", a.name)
	}
	pause.Unless(failureDelay<<s.failures-time.Since(arrived), s.client.Gone)
	s.failures = min(s.failures+1, maxDoublings)
}

// logFailure names only a user that exists. Any other name may be a password
// in the wrong place, or the start of a value.
func (s *Session) logFailure(message, name string, more ...any) {
	if !s.checker.logLimit.Allow() {
		return
	}
	if s.directory.user(name) == nil {
		name = "(unknown)"
	}
	s.checker.log.Warn(message, append([]any{"user", name, "client", s.client.Name}, more...)...)
}
