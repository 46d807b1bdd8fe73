// Package subdoc reads and edits JSON by Couchbase's sub-document paths.
//
//	Spec ─▶ parse the path ─▶ find its place in the text ─▶ splice
//
// Nothing is decoded, so every byte outside an edit stays as it is: the order of
// keys, white space, and numbers that no float holds. Each spec takes time and memory
// in line with the document. The package touches no store and no socket.
package subdoc

// Op is what a Spec does. The values are the protocol's opcodes.
type Op uint8

// The operations.
const (
	Get         Op = 0xc5
	Exists      Op = 0xc6
	Insert      Op = 0xc7
	Upsert      Op = 0xc8
	Remove      Op = 0xc9
	Replace     Op = 0xca
	Append      Op = 0xcb
	Prepend     Op = 0xcc
	ArrayInsert Op = 0xcd
	AddUnique   Op = 0xce
	Counter     Op = 0xcf
	Count       Op = 0xd2
)

// Status is how a Spec ended. The values are the protocol's.
type Status uint16

// The statuses.
const (
	OK           Status = 0
	Invalid      Status = 0x04 // an unknown Op, or a missing value
	NoPath       Status = 0xc0
	Mismatch     Status = 0xc1
	BadPath      Status = 0xc2
	PathTooBig   Status = 0xc3
	DocTooDeep   Status = 0xc4
	CannotInsert Status = 0xc5
	NotJSON      Status = 0xc6
	NumberTooBig Status = 0xc7
	BadDelta     Status = 0xc8
	PathExists   Status = 0xc9
	ValueTooDeep Status = 0xca
)

// Spec is one lookup or edit.
type Spec struct {
	Op          Op
	Path, Value string
	// MakeParents creates the objects that are missing on the way to Path.
	MakeParents bool
}
