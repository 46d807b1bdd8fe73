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
	formMeta
	formCount
)

// The bits of Echo.Bits, for a line that is not meta.
const (
	noReply    uint16 = 1 << iota // the client reads no reply, not even an error
	emptyReply                    // a retrieval without keys
)

const (
	maxArgs = 6           // of cas, which has the most
	anyArgs = maxArgs + 1 // surplus arguments are ignored
)

// forms describes the commands that decodeCommand reads.
var forms = [formCount]struct {
	minArgs, maxArgs int
	mode             store.Mode
	success          string
}{
	formSet:       {4, 5, 0, "STORED"},
	formAdd:       {4, 5, store.Add, "STORED"},
	formReplace:   {4, 5, store.Replace, "STORED"},
	formAppend:    {4, 5, store.Append, "STORED"},
	formPrepend:   {4, 5, store.Prepend, "STORED"},
	formCAS:       {5, 6, 0, "STORED"},
	formDelete:    {1, 3, 0, "DELETED"},
	formIncr:      {2, 3, 0, ""},
	formDecr:      {2, 3, store.Decrement, ""},
	formTouch:     {2, 3, 0, "TOUCHED"},
	formFlush:     {0, 2, 0, "OK"},
	formVerbosity: {1, 2, 0, "OK"},
	formStats:     {0, anyArgs, 0, "RESET"},
	formVersion:   {0, anyArgs, 0, ""},
	formQuit:      {0, anyArgs, 0, ""},
	formConfig:    {2, 2, 0, ""},
}

func (f form) retrieves() bool { return formGet <= f && f <= formGats }
func (f form) stores() bool    { return formSet <= f && f <= formCAS }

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
	case "mg", "ms", "md", "ma", "me", "mn":
		return formMeta
	}
	return formUnknown
}
