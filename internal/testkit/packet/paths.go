package packet

import "encoding/binary"

// The opcodes of sub-document edits and collections.
const (
	Manifest     = 0xba
	CollectionID = 0xbb
	Edit         = 0xd1
)

// LookupSpec is one spec in the value of a Lookup.
func LookupSpec(opcode, flags uint8, path string) string {
	return Numbers(opcode, flags) + Numbers(uint16(len(path))) + path
}

// EditSpec is one spec in the value of an Edit.
func EditSpec(opcode, flags uint8, path, value string) string {
	return Numbers(opcode, flags) + Numbers(uint16(len(path))) + Numbers(uint32(len(value))) + path + value
}

// Found is the answer to one spec in the reply to a Lookup.
func Found(status uint16, value string) string {
	return Numbers(status) + Numbers(uint32(len(value))) + value
}

// In is a key in a collection.
func In(collection uint32, key string) string {
	return string(binary.AppendUvarint(nil, uint64(collection))) + key
}
