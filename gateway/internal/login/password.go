package login

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/xdg-go/scram"
	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

const (
	// maxCachedPasswords bounds the cache, which holds only right passwords.
	maxCachedPasswords = 16 << 10
	// patience is how long a login waits for a turn.
	patience = 10 * time.Second
)

var errLoginsBusy = fmt.Errorf("%w: too many logins at once", store.ErrUnavailable)

// Checker is what the sessions of one gateway share. It checks the passwords that
// arrive in the clear.
type Checker struct {
	log      hclog.Logger
	guesses  *guesses
	turns    chan struct{} // one token for each stretch that is running
	logLimit *rate.Limiter // of lines about failed logins

	// cache spares a client that reconnects the stretching. It maps a keyed hash
	// of salt and password to their stored key, and grants nothing by itself:
	// that key is still compared with the user's current ones.
	key   []byte
	mu    sync.Mutex
	cache map[string][]byte
}

// NewChecker returns a Checker that logs failed logins to log.
func NewChecker(log hclog.Logger) *Checker {
	return &Checker{
		log:     log,
		guesses: newGuesses(),
		// The number of turns goes by NumCPU, since GOMAXPROCS changes with the load. The cap
		// is for a container that may use only a few of its machine's cores.
		turns:    make(chan struct{}, min(max(1, runtime.NumCPU()/4), 4)),
		logLimit: rate.NewLimiter(1, 10),
		key:      []byte(rand.Text()),
		cache:    map[string][]byte{},
	}
}

// stretched is a password's tag, and the stored key that it gives.
type stretched struct {
	tag string
	key []byte
}

// check reports whether password is one of u's, if the client may still guess.
func (c *Checker) check(u *User, password string, client client) (ok bool, err error) {
	t := c.guesses.open(client.IP, u.Name)
	defer t.close()
	tag := string(keyedHash(c.key, fmt.Appendf(nil, "%d %x %s", u.Iterations, u.Salt, password)))
	if key := t.repeated(tag); key != nil {
		return u.hasStoredKey(key), nil
	}
	// The cache too is behind the limit, or it would confirm guesses at any rate.
	limited := t.run(client.Gone, func() (failed bool) {
		key := t.repeated(tag)
		if key != nil {
			ok = u.hasStoredKey(key)
			return false
		}
		if key, err = c.storedKey(u, tag, password, client.Gone); err != nil {
			return false
		}
		if ok = u.hasStoredKey(key); ok {
			t.prove()
		} else {
			t.rememberWrong(stretched{tag, key})
		}
		return !ok
	})
	return ok, cmp.Or(limited, err)
}

// storedKey derives the stored key of password, or finds it in the cache. That of
// a password which SASL forbids is empty. It gives up when stop closes.
func (c *Checker) storedKey(u *User, tag, password string, stop <-chan struct{}) ([]byte, error) {
	if key := c.cached(tag); key != nil {
		return key, nil
	}
	if !take(c.turns, patience, stop) {
		return nil, errLoginsBusy
	}
	defer func() { <-c.turns }()
	// The clients of an application arrive all at once, with one password.
	if key := c.cached(tag); key != nil {
		return key, nil
	}

	start := time.Now()
	verifier, err := u.stretch(scram.SHA256, password)
	if err == nil && u.hasStoredKey(verifier.StoredKey) {
		c.remember(tag, verifier.StoredKey)
	} else {
		// After a wrong password, keep the turn for as long as the check took. A flood of them
		// then gets only half of the CPU that checks may use.
		pause.Unless(min(time.Since(start), failureDelay/10), stop)
	}
	return verifier.StoredKey, nil
}

func (c *Checker) cached(tag string) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cache[tag]
}

func (c *Checker) remember(tag string, storedKey []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.cache) >= maxCachedPasswords {
		clear(c.cache)
	}
	c.cache[tag] = storedKey
}

// hasStoredKey compares a SHA-256 stored key with u's, in constant time.
func (u *User) hasStoredKey(key []byte) bool {
	if len(key) == 0 {
		return false
	}
	match, now := 0, time.Now()
	for i := range u.Credentials {
		if c := &u.Credentials[i]; c.validAt(now) {
			match |= subtle.ConstantTimeCompare(c.SHA256.StoredKey, key)
		}
	}
	return match == 1
}

func keyedHash(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}
