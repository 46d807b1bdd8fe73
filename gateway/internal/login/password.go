package login

import (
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

	"github.com/redcouch/redcouch/store"
)

const (
	// maxCachedPasswords bounds the cache, which holds only right passwords.
	maxCachedPasswords = 16 << 10
	// stretchPatience is how long a login waits for its turn to stretch.
	stretchPatience = 10 * time.Second
)

var errLoginsBusy = fmt.Errorf("%w: too many logins at once", store.ErrUnavailable)

// Checker is what the sessions of one gateway share. It checks the passwords that
// arrive in the clear.
type Checker struct {
	log      hclog.Logger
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
		log: log,
		// Not by GOMAXPROCS, which changes with the load. The cap is for a container
		// that may use only a few of its machine's cores.
		turns:    make(chan struct{}, min(max(1, runtime.NumCPU()/4), 4)),
		logLimit: rate.NewLimiter(1, 10),
		key:      []byte(rand.Text()),
		cache:    map[string][]byte{},
	}
}

// check reports whether password is one of u's. It gives up when stop closes.
func (c *Checker) check(u *User, password string, stop <-chan struct{}) (bool, error) {
	tag := string(keyedHash(c.key, fmt.Appendf(nil, "%d %x %s", u.Iterations, u.Salt, password)))
	if key := c.cached(tag); key != nil {
		return u.hasStoredKey(key), nil
	}
	select {
	case c.turns <- struct{}{}:
		defer func() { <-c.turns }()
	case <-time.After(stretchPatience):
		return false, errLoginsBusy
	case <-stop:
		return false, errLoginsBusy
	}
	// A pool of connections arrives all at once, with one password.
	if key := c.cached(tag); key != nil {
		return u.hasStoredKey(key), nil
	}

	start := time.Now()
	verifier, err := u.stretch(scram.SHA256, password)
	if err == nil && u.hasStoredKey(verifier.StoredKey) {
		c.remember(tag, verifier.StoredKey)
		return true, nil
	}
	// Keeping the turn for as long again leaves a flood of wrong passwords only
	// half of each core that may stretch.
	pause(min(time.Since(start), failureDelay/10), stop)
	return false, nil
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

// pause waits for d, or until stop closes.
func pause(d time.Duration, stop <-chan struct{}) {
	select {
	case <-time.After(d):
	case <-stop:
	}
}
