package wire

import (
	"errors"
	"strings"

	"github.com/redcouch/redcouch/store"
)

// Notice is a cause of store.ErrUnavailable whose text is meant for clients.
type Notice string

func (n Notice) Error() string { return store.ErrUnavailable.Error() + ": " + string(n) }

func (Notice) Unwrap() error { return store.ErrUnavailable }

// maxNotice keeps an error line within what clients read of one.
const maxNotice = 500

// Explain returns the words for an error of the store. They name its class, and
// leave out err's own text, which may hold addresses, a key or a line end.
func Explain(err error) string {
	if n, ok := errors.AsType[Notice](err); ok {
		words := strings.Join(strings.Fields(n.Error()), " ")
		return words[:min(len(words), maxNotice)]
	}
	if refusal, ok := errors.AsType[store.RuleError](err); ok {
		return refusal.Error()[:min(len(refusal.Error()), maxNotice)]
	}
	for _, cause := range [...]error{store.ErrOutcomeUnknown, store.ErrUnavailable, store.ErrOutOfMemory, store.ErrRefused} {
		if errors.Is(err, cause) {
			return cause.Error()
		}
	}
	return "internal error"
}
