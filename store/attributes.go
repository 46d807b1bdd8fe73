package store

import "encoding/binary"

// AttributesHeader is the size of the length that JoinAttributes puts first.
const AttributesHeader = 4

// JoinAttributes makes the value of an operation with the option Attributes.
func JoinAttributes[T string | []byte](attributes, value T) []byte {
	joined := make([]byte, 0, AttributesHeader+len(attributes)+len(value))
	return append(append(binary.BigEndian.AppendUint32(joined, uint32(len(attributes))), attributes...), value...)
}

// SplitAttributes undoes JoinAttributes, and reports false for any other bytes.
func SplitAttributes(joined []byte) (attributes, value []byte, ok bool) {
	if len(joined) < AttributesHeader {
		return nil, nil, false
	}
	end := AttributesHeader + int(binary.BigEndian.Uint32(joined))
	if end > len(joined) {
		return nil, nil, false
	}
	return joined[AttributesHeader:end], joined[end:], true
}
