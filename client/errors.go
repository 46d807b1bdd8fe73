package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// The ways in which an operation can fail. Test for them with errors.Is.
var (
	// ErrNotFound means that the key has no item.
	ErrNotFound = errors.New("item not found")
	// ErrNotStored means that Add met an item, or that Replace, Append or
	// Prepend met none.
	ErrNotStored = errors.New("item not stored")
	// ErrConflict means that the item has changed since its CAS was read.
	ErrConflict = errors.New("item has changed")
	// ErrInvalidKey means that the protocol cannot carry the key.
	ErrInvalidKey = errors.New("a key has 1 to 250 bytes, or at most 186 if it holds a space, CR, LF or NUL")
	// ErrLogin means that the server wants a login, or refused the one given.
	ErrLogin = memcache.ErrLogin
	// ErrUnavailable means that the operation had no effect, because no server
	// answered or a gateway could not reach its store.
	ErrUnavailable = errors.New("cache unavailable")
	// ErrOutcomeUnknown means that a write may or may not have run. The client
	// does not send it again.
	ErrOutcomeUnknown = errors.New("the write may or may not have run")
	// ErrRefused means that the server answered with any other error, such as
	// for a value that is too large or a counter that is no number.
	ErrRefused = errors.New("the server refused the request")
	// ErrClosed means that the client has been closed.
	ErrClosed = errors.New("client closed")
)

// serverErrors classifies error lines by the words that they contain.
var serverErrors = []struct {
	words string
	kind  error
}{
	{store.ErrOutcomeUnknown.Error(), ErrOutcomeUnknown},
	{store.ErrUnavailable.Error(), ErrUnavailable},
	{"unauthenticated", ErrLogin},
}

func serverError(line string) error {
	kind := ErrRefused
	for _, e := range serverErrors {
		if strings.Contains(line, e.words) {
			kind = e.kind
			break
		}
	}
	return fmt.Errorf("%w: %.200q", kind, line)
}
