package text

import "github.com/redcouch/redcouch/store"

// form is the kind of a command line, kept in Echo.Form.
type form uint8

const (
	formUnknown form = iota
	formGet
	formGets
	formGat
	formGats
	formSet
	formAdd
	formReplace
	formAppend
	formPrepend
	formCAS
	formDelete
	formIncr
	formDecr
	formTouch
	formFlush
	formVerbosity
	formStats
	formVersion
	formQuit
	formConfig
	formCrawler
	formMeta
	// The listings, which lookup knows as formCrawler and formStats.
	formMetadump
	formMgdump
	formCachedump
	formCount
)

// noReply is the bit of Echo.Bits that says that the client reads no reply, not
// even an error. A meta line has bits of its own.
const noReply uint16 = 1

// forms describes the commands that decodeCommand reads. Arguments past those
// that a command needs are ignored.
var forms = [formCount]struct {
	minArgs int
	mode    store.Mode
	success string
}{
	formSet:       {4, 0, "STORED"},
	formAdd:       {4, store.Add, "STORED"},
	formReplace:   {4, store.Replace, "STORED"},
	formAppend:    {4, store.Append, "STORED"},
	formPrepend:   {4, store.Prepend, "STORED"},
	formCAS:       {4, 0, "STORED"}, // a missing CAS is refused once the length is known
	formDelete:    {1, 0, "DELETED"},
	formIncr:      {2, 0, ""},
	formDecr:      {2, store.Decrement, ""},
	formTouch:     {2, 0, "TOUCHED"},
	formFlush:     {0, 0, "OK"},
	formVerbosity: {1, 0, "OK"},
	formStats:     {0, 0, "RESET"},
}

func (f form) retrieves() bool { return formGet <= f && f <= formGats }
func (f form) stores() bool    { return formSet <= f && f <= formCAS }
func (f form) keyed() bool     { return formDelete <= f && f <= formTouch }

// mayBeIndented reports whether memcached finds the command after spaces.
func (f form) mayBeIndented() bool {
	return f == formFlush || f == formVerbosity || f == formCrawler
}

// lookup is a switch because the compiler turns one into a few comparisons of
// integers, where a map would hash every command.
func lookup(name []byte) form {
	switch string(name) {
	case "get":
		return formGet
	case "gets":
		return formGets
	case "gat":
		return formGat
	case "gats":
		return formGats
	case "set":
		return formSet
	case "add":
		return formAdd
	case "replace":
		return formReplace
	case "append":
		return formAppend
	case "prepend":
		return formPrepend
	case "cas":
		return formCAS
	case "delete":
		return formDelete
	case "incr":
		return formIncr
	case "decr":
		return formDecr
	case "touch":
		return formTouch
	case "flush_all":
		return formFlush
	case "verbosity":
		return formVerbosity
	case "stats":
		return formStats
	case "version":
		return formVersion
	case "quit":
		return formQuit
	case "config":
		return formConfig
	case "lru_crawler":
		return formCrawler
	case "mg", "ms", "md", "ma", "me", "mn":
		return formMeta
	}
	return formUnknown
}
