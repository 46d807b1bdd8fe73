package memcache

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/redcouch/redcouch/store"
)

// ErrLogin means that the server wants a login, or refused the one given.
var ErrLogin = errors.New("login failed")

// maxEncodedKey is the longest key whose base64 form fits a key token.
const maxEncodedKey = store.MaxKeyLength / 4 * 3

// CutWord returns the first word of a reply, and what follows it. It passes over spare
// spaces, which memcached sent until 1.6.17.
func CutWord(line []byte) (word, rest []byte) {
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	if i := bytes.IndexByte(line, ' '); i >= 0 {
		return line[:i], line[i+1:]
	}
	return line, nil
}

// Number reads decimal digits that give at most limit.
func Number(digits []byte, limit uint64) (n uint64, ok bool) {
	for _, c := range digits {
		digit := uint64(c - '0')
		if digit > 9 || n > math.MaxUint64/10 || n*10 > limit-digit {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(digits) > 0
}

// NeedsEncoding reports whether key has a byte that would end a token.
func NeedsEncoding[K string | []byte](key K) bool {
	for i := range len(key) {
		if c := key[i]; c <= ' ' && (c == ' ' || c == '\r' || c == '\n' || c == 0) {
			return true
		}
	}
	return false
}

// FitsMeta reports whether the meta protocol can carry key. It must be asked
// first: memcached refuses a longer token without skipping the data block,
// and would then read the value as commands.
func FitsMeta[K string | []byte](key K) bool {
	return len(key) > 0 && (len(key) <= maxEncodedKey || len(key) <= store.MaxKeyLength && !NeedsEncoding(key))
}

// AppendMeta appends a meta command up to its flags. The size is that of the
// data block, or negative for a command without one.
func AppendMeta[K string | []byte](dst []byte, command string, key K, size int) []byte {
	dst = append(append(dst, command...), ' ')
	encode := NeedsEncoding(key)
	if encode {
		dst = base64.StdEncoding.AppendEncode(dst, []byte(key))
	} else {
		dst = append(dst, key...)
	}
	if size >= 0 {
		dst = strconv.AppendInt(append(dst, ' '), int64(size), 10)
	}
	if encode {
		dst = append(dst, " b"...)
	}
	return dst
}

// Expiry spells a lifetime as memcached wants it: whole seconds, rounded up,
// and past 30 days a Unix time, of which it takes 31 bits.
func Expiry(ttl time.Duration) int64 {
	if ttl < 0 {
		return -1
	}
	seconds := int64(math.Ceil(ttl.Seconds()))
	if seconds > int64(store.MaxRelativeExpiry) {
		return min(time.Now().Unix()+seconds, math.MaxInt32)
	}
	return seconds
}

// ReadLine returns the next line without its ending. It is valid until the
// next read, and no longer than r's buffer.
func ReadLine(r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

// ReadBlock returns a data block of the given size, and consumes its ending.
func ReadBlock(r *bufio.Reader, size int) ([]byte, error) {
	block := make([]byte, size+2)
	if _, err := io.ReadFull(r, block); err != nil {
		return nil, err
	}
	if string(block[size:]) != "\r\n" {
		return nil, errors.New("a value is longer than the server declared")
	}
	return block[:size:size], nil
}

// LoginText logs in by memcached's text convention, if e has a user.
func (e Endpoint) LoginText(w io.Writer, r *bufio.Reader) error {
	if e.User == "" {
		return nil
	}
	// A server without logins would take the password for a value and serve it
	// to anyone. The negative expiry ends that item at once.
	secret := e.User + " " + e.Password
	if _, err := fmt.Fprintf(w, "set redcouch:login 0 -1 %d\r\n%s\r\n", len(secret), secret); err != nil {
		return err
	}
	line, err := ReadLine(r)
	switch {
	case err != nil:
		return err
	case string(line) == "STORED":
		return nil
	case bytes.HasPrefix(line, []byte("CLIENT_ERROR")):
		return fmt.Errorf("%w for user %q: %.100q", ErrLogin, e.User, line)
	}
	return fmt.Errorf("the server answered the login with %.100q", line)
}
