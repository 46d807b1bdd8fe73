package gateway

import (
	"context"
	"encoding/hex"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// itemGroup begins the group of stats that describes one item to rcctl inspect. Keys
// follow it, and are given, in hex.
const itemGroup = "item:"

func (c *conn) itemStats(hexKey string) wire.Reply {
	key, err := hex.DecodeString(hexKey)
	if err != nil {
		return wire.Reply{Outcome: wire.Unknown}
	}
	b := store.Batch{Terms: c.tenant.terms, Ops: []store.Op{{Verb: store.Get, Key: key, Options: store.NoBump | store.IgnoreCAS}}}
	c.tenant.store.Do(&b)
	if res := b.Ops[0].Result; res.Err != nil {
		return wire.Reply{Outcome: wire.Failure, Err: res.Err}
	} else if res.Status != store.OK {
		return wire.Reply{}
	}
	var l statList
	l.number("flags", int64(b.Ops[0].Result.Flags))
	if locator, ok := store.As[store.Locator](c.tenant.store); ok {
		ctx, cancel := context.WithTimeout(c.g.ctx, c.tenant.settings.BackendTimeout)
		defer cancel()
		found, err := locator.Locate(ctx, c.tenant.terms, "", [][]byte{key})
		if err != nil {
			return wire.Reply{Outcome: wire.Failure, Err: store.ErrUnavailable}
		}
		if at := found[0]; at.Key != "" {
			l.text("encoding", at.Encoding)
			l.text("redis_key", hex.EncodeToString([]byte(at.Key)))
		}
	}
	return wire.Reply{Stats: l}
}
