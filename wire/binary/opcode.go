package binary

import (
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// kind groups the opcodes that are decoded and answered alike.
type kind uint8

// The kinds from kindHello on are Couchbase's.
const (
	kindUnknown kind = iota
	kindGet
	kindGetAndTouch
	kindTouch
	kindStore
	kindConcat
	kindDelete
	kindCount
	kindPlain // a command without arguments
	kindFlush
	kindVerbosity
	kindStat
	kindSASL
	kindConfig
	kindHello
	kindErrorMap
	kindBucket
	kindClusterMap
	kindLock
	kindUnlock
	kindExists
	kindLookup
	kindEdit
	kindManifest
	kindCollectionID
	kindUnsupported
)

func (k kind) couchbase() bool { return k >= kindHello }

// opcode describes one opcode.
type opcode struct {
	kind    kind
	command wire.Command
	mode    store.Mode
	quiet   bool // a retrieval keeps silent about a miss, any other about success
	withKey bool // the reply repeats the key
}

var opcodes = [256]opcode{
	0x00: {kind: kindGet, command: wire.Data},
	0x09: {kind: kindGet, command: wire.Data, quiet: true},
	0x0c: {kind: kindGet, command: wire.Data, withKey: true},
	0x0d: {kind: kindGet, command: wire.Data, withKey: true, quiet: true},
	0x1c: {kind: kindTouch, command: wire.Data},
	0x1d: {kind: kindGetAndTouch, command: wire.Data},
	0x1e: {kind: kindGetAndTouch, command: wire.Data, quiet: true},
	0x23: {kind: kindGetAndTouch, command: wire.Data, withKey: true},
	0x24: {kind: kindGetAndTouch, command: wire.Data, withKey: true, quiet: true},

	0x01: {kind: kindStore, command: wire.Data},
	0x11: {kind: kindStore, command: wire.Data, quiet: true},
	0x02: {kind: kindStore, command: wire.Data, mode: store.Add},
	0x12: {kind: kindStore, command: wire.Data, mode: store.Add, quiet: true},
	0x03: {kind: kindStore, command: wire.Data, mode: store.Replace},
	0x13: {kind: kindStore, command: wire.Data, mode: store.Replace, quiet: true},
	0x0e: {kind: kindConcat, command: wire.Data, mode: store.Append},
	0x19: {kind: kindConcat, command: wire.Data, mode: store.Append, quiet: true},
	0x0f: {kind: kindConcat, command: wire.Data, mode: store.Prepend},
	0x1a: {kind: kindConcat, command: wire.Data, mode: store.Prepend, quiet: true},
	0x04: {kind: kindDelete, command: wire.Data},
	0x14: {kind: kindDelete, command: wire.Data, quiet: true},
	0x05: {kind: kindCount, command: wire.Data},
	0x15: {kind: kindCount, command: wire.Data, quiet: true},
	0x06: {kind: kindCount, command: wire.Data, mode: store.Decrement},
	0x16: {kind: kindCount, command: wire.Data, mode: store.Decrement, quiet: true},

	0x07: {kind: kindPlain, command: wire.Quit},
	0x17: {kind: kindPlain, command: wire.Quit, quiet: true},
	0x08: {kind: kindFlush, command: wire.Flush},
	0x18: {kind: kindFlush, command: wire.Flush, quiet: true},
	0x0a: {kind: kindPlain, command: wire.Noop},
	0x0b: {kind: kindPlain, command: wire.GetVersion},
	0x10: {kind: kindStat, command: wire.Stats},
	0x1b: {kind: kindVerbosity, command: wire.Verbosity},
	0x20: {kind: kindPlain, command: wire.SASLList},
	0x21: {kind: kindSASL, command: wire.SASLAuth},
	0x22: {kind: kindSASL, command: wire.SASLStep},
	0x60: {kind: kindConfig, command: wire.Discovery},

	0x1f: {kind: kindHello, command: wire.Hello},
	0xfe: {kind: kindErrorMap, command: wire.ErrorMap},
	0x89: {kind: kindBucket, command: wire.SelectBucket},
	0xb5: {kind: kindClusterMap, command: wire.ClusterMap},
	0x94: {kind: kindLock, command: wire.Data},
	0x95: {kind: kindUnlock, command: wire.Data},
	0xa0: {kind: kindExists, command: wire.Data},
	0xd0: {kind: kindLookup, command: wire.Data},
	0xd1: {kind: kindEdit, command: wire.Data},
	0xba: {kind: kindManifest, command: wire.Manifest},
	0xbb: {kind: kindCollectionID, command: wire.CollectionID},

	// The sub-document calls for one path, which today's SDKs do not send.
	0xc5: {kind: kindUnsupported}, 0xc6: {kind: kindUnsupported}, 0xc7: {kind: kindUnsupported},
	0xc8: {kind: kindUnsupported}, 0xc9: {kind: kindUnsupported}, 0xca: {kind: kindUnsupported},
	0xcb: {kind: kindUnsupported}, 0xcc: {kind: kindUnsupported}, 0xcd: {kind: kindUnsupported},
	0xce: {kind: kindUnsupported}, 0xcf: {kind: kindUnsupported},
	0xd2: {kind: kindUnsupported}, 0xd3: {kind: kindUnsupported},
}

// presence says whether a part of a packet is there.
type presence uint8

const (
	never presence = iota
	optional
	always
)

func (p presence) allows(length int) bool { return p == optional || (p == always) == (length > 0) }

// shape is what a well-formed request of one kind holds.
type shape struct {
	extras, key, value presence
	extrasSize         int // 0 for any
	// item marks a value that is stored, and so bounded by the largest value
	// and not by maxMessage.
	item bool
}

// maxMessage bounds a value that is not stored. The longest that SDKs send is
// a lookup of 16 paths of 1 KiB.
const maxMessage = 20 << 10

var shapes = [...]shape{
	kindGet:          {key: always},
	kindGetAndTouch:  {key: always, extras: always, extrasSize: 4},
	kindTouch:        {key: always, extras: always, extrasSize: 4},
	kindStore:        {key: always, extras: always, extrasSize: 8, value: optional, item: true},
	kindConcat:       {key: always, value: optional, item: true},
	kindDelete:       {key: always},
	kindCount:        {key: always, extras: always, extrasSize: 20},
	kindPlain:        {},
	kindFlush:        {extras: optional, extrasSize: 4},
	kindVerbosity:    {extras: optional, extrasSize: 4},
	kindStat:         {key: optional},
	kindSASL:         {key: always, value: optional},
	kindConfig:       {key: always},
	kindHello:        {key: optional, value: optional},
	kindErrorMap:     {value: always},
	kindBucket:       {key: always},
	kindClusterMap:   {extras: optional, extrasSize: 16},
	kindLock:         {key: always, extras: optional, extrasSize: 4},
	kindUnlock:       {key: always},
	kindExists:       {key: always, extras: optional, extrasSize: 1},
	kindLookup:       {key: always, extras: optional, extrasSize: 1, value: always},
	kindEdit:         {key: always, extras: optional, value: always, item: true},
	kindManifest:     {},
	kindCollectionID: {key: optional, value: optional},
}

func (s *shape) fits(h *header) bool {
	return s.extras.allows(h.extras) && (h.extras == 0 || h.extras == s.extrasSize || s.extrasSize == 0) &&
		s.key.allows(h.key) && s.value.allows(h.value)
}
