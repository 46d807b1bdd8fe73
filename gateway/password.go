package gateway

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"fmt"
	"runtime"
	"sync"
	"time"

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

// passwords checks passwords that arrive in the clear.
type passwords struct {
	turns    chan struct{} // one token for each stretch that is running
	logLimit *rate.Limiter // of lines about failed logins

	// cache spares a client that reconnects the stretching. It maps a keyed hash
	// of salt and password to their stored key, and grants nothing by itself:
	// that key is still compared with the user's current ones.
	key   []byte
	mu    sync.Mutex
	cache map[string][]byte
}

func newPasswords() *passwords {
	return &passwords{
		// Not by GOMAXPROCS, which changes with the load. The cap is for a container
		// that may use only a few of its machine's cores.
		turns:    make(chan struct{}, min(max(1, runtime.NumCPU()/4), 4)),
		logLimit: rate.NewLimiter(1, 10),
		key:      []byte(rand.Text()),
		cache:    map[string][]byte{},
	}
}

// check reports whether password is one of u's. It gives up when stop closes.
func (p *passwords) check(u *User, password string, stop <-chan struct{}) (bool, error) {
	tag := string(keyedHash(p.key, fmt.Appendf(nil, "%d %x %s", u.Iterations, u.Salt, password)))
	if key := p.cached(tag); key != nil {
		return u.hasStoredKey(key), nil
	}
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
	case <-time.After(stretchPatience):
		return false, errLoginsBusy
	case <-stop:
		return false, errLoginsBusy
	}
	// A pool of connections arrives all at once, with one password.
	if key := p.cached(tag); key != nil {
		return u.hasStoredKey(key), nil
	}

	start := time.Now()
	verifier, err := u.stretch(scram.SHA256, password)
	if err == nil && u.hasStoredKey(verifier.StoredKey) {
		p.remember(tag, verifier.StoredKey)
		return true, nil
	}
	// Keeping the turn for as long again leaves a flood of wrong passwords only
	// half of each core that may stretch.
	pause(min(time.Since(start), failureDelay/10), stop)
	return false, nil
}

func (p *passwords) cached(tag string) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cache[tag]
}

func (p *passwords) remember(tag string, storedKey []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.cache) >= maxCachedPasswords {
		clear(p.cache)
	}
	p.cache[tag] = storedKey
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

// userOrDecoy returns the named user. In place of one that cannot log in, it
// makes up one with a lasting salt and no password, so that a login takes the
// same steps and shows the same things for any name.
func (v *view) userOrDecoy(name string) (u *User, known bool) {
	salt := base32.StdEncoding.EncodeToString(keyedHash(v.Secret, []byte(name)))[:saltLength]
	if u := v.users[name]; u != nil && len(u.Credentials) > 0 {
		return u, true
	}
	return &User{Name: name, Salt: []byte(salt), Iterations: iterations}, false
}

func keyedHash(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}
