package binary

import (
	"errors"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// status is a reply's status. The field has 16 bits, but all of ours fit in 8,
// and so in Echo.Fault.
type status uint8

const (
	statusOK           status = 0x00
	statusNotFound     status = 0x01
	statusExists       status = 0x02
	statusTooLarge     status = 0x03
	statusInvalid      status = 0x04
	statusNotStored    status = 0x05
	statusNonNumeric   status = 0x06
	statusLocked       status = 0x09
	statusNotLocked    status = 0x0e
	statusAuthError    status = 0x20
	statusAuthContinue status = 0x21
	statusDenied       status = 0x24
	statusUnknown      status = 0x81
	statusOutOfMemory  status = 0x82
	statusUnsupported  status = 0x83
	statusInternal     status = 0x84
	statusTemporary    status = 0x86
	statusNoCollection status = 0x88
	statusNoScope      status = 0x8c

	// statusNoReply is never sent. It marks input that is not a packet at all.
	statusNoReply status = 0xff
)

// statuses gives each status its text, which is memcached's where memcached
// has one, and its name and attribute in Couchbase's error map. An SDK retries
// on the attributes that begin with "retry" or "auto", so none has those.
var statuses = [...]struct{ text, name, attribute string }{
	statusOK:           {"Success", "SUCCESS", "success"},
	statusNotFound:     {"Not found", "KEY_ENOENT", "item-only"},
	statusExists:       {"Data exists for key.", "KEY_EEXISTS", "item-only"},
	statusTooLarge:     {"Too large.", "E2BIG", "invalid-input"},
	statusInvalid:      {"Invalid arguments", "EINVAL", "invalid-input"},
	statusNotStored:    {"Not stored.", "NOT_STORED", "item-only"},
	statusNonNumeric:   {"Non-numeric server-side value for incr or decr", "DELTA_BADVAL", "invalid-input"},
	statusLocked:       {"Locked", "LOCKED", "item-locked"},
	statusNotLocked:    {"Not locked", "NOT_LOCKED", "item-only"},
	statusAuthError:    {"Auth failure.", "AUTH_ERROR", "auth"},
	statusAuthContinue: {"Continue the login", "AUTH_CONTINUE", "special-handling"},
	statusDenied:       {"Access denied", "EACCESS", "auth"},
	statusUnknown:      {"Unknown command", "UNKNOWN_COMMAND", "support"},
	statusOutOfMemory:  {"Out of memory", "ENOMEM", "temp"},
	statusUnsupported:  {"Not supported", "NOT_SUPPORTED", "support"},
	statusInternal:     {"Internal error", "EINTERNAL", "internal"},
	statusTemporary:    {"Temporary failure", "ETMPFAIL", "temp"},
	statusNoCollection: {"Unknown collection", "UNKNOWN_COLLECTION", "item-only"},
	statusNoScope:      {"Unknown scope", "UNKNOWN_SCOPE", "item-only"},
}

// failure gives the status and text of an error of the store.
func failure(err error) (status, string) {
	switch {
	case errors.Is(err, store.ErrOutcomeUnknown), errors.Is(err, store.ErrRefused):
		return statusInternal, wire.Explain(err)
	case errors.Is(err, store.ErrUnavailable):
		// SDKs retry on this status, so it is only for what surely did not run.
		return statusTemporary, wire.Explain(err)
	case errors.Is(err, store.ErrOutOfMemory):
		return statusOutOfMemory, statuses[statusOutOfMemory].text
	default:
		return statusInternal, statuses[statusInternal].text
	}
}
