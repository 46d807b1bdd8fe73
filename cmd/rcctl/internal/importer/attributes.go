package importer

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire/subdoc"
)

// Only sub-document calls reach Couchbase's extended attributes.
const (
	opLookup        = 0xd0
	opEdit          = 0xd1
	specsPerEdit    = 16
	inAttributes    = 0x04 // a flag of a spec
	mustCreate      = 0x02 // a flag of the request
	statusUnknown   = 0x81 // of an older gateway, which has no attributes
	statusRefused   = 0x84 // where no item can have any, as under a shared prefix
	statusTemporary = 0x86 // it did not run, as while item_locks is being turned on
)

const attributesLost = "some items have Couchbase's extended attributes, which memcached cannot keep; only their values were copied"

// attributeLink reads and writes a gateway's attributes.
type attributeLink struct {
	gateway memcache.Endpoint
	timeout time.Duration
	conn    *memcache.Conn // nil until it is needed
}

// attributeLink is nil unless e is a gateway.
func (e *examined) attributeLink() *attributeLink {
	if _, gateway := e.stats[0][memcache.GatewayStat]; !gateway {
		return nil
	}
	return &attributeLink{gateway: e.endpoint(e.Servers[0].Addr), timeout: e.timeout}
}

func spec(op subdoc.Op, flags byte, path, value string) []byte {
	header := binary.BigEndian.AppendUint16([]byte{byte(op), flags}, uint16(len(path)))
	return append(append(binary.BigEndian.AppendUint32(header, uint32(len(value))), path...), value...)
}

// add gives op its result. An item with more attributes than one edit takes gets the rest after it.
func (w *attributeLink) add(ctx context.Context, op *store.Op, attributes []byte) {
	var specs [][]byte
	gjson.ParseBytes(attributes).ForEach(func(name, value gjson.Result) bool {
		specs = append(specs, spec(subdoc.Upsert, inAttributes, pathOf(name), value.Raw))
		return true
	})
	specs = slices.Insert(specs, min(len(specs), specsPerEdit-1), spec(subdoc.SetBody, 0, "", string(op.Value)))
	extras := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(op.TTL)), op.Flags)
	request := memcache.Packet{Opcode: opEdit, Key: op.Key, Extras: append(extras, mustCreate)}
	for some := range slices.Chunk(specs, specsPerEdit) {
		request.Value = slices.Concat(some...)
		reply, err := w.send(ctx, &request)
		switch {
		case err != nil:
			op.Result = store.Result{Status: store.Failed, Err: err}
		case reply.Status == memcache.StatusOK:
			op.Result.Status, request.CAS, request.Extras = store.OK, reply.CAS, extras
			continue
		case reply.Status == memcache.StatusExists:
			op.Result.Status = store.NotStored
		case reply.Status == memcache.StatusTooLarge:
			op.Result.Status = store.TooLarge
		default:
			op.Result = store.Result{Status: store.Failed, Err: fmt.Errorf("the destination refused its extended attributes with the status %#x", reply.Status)}
		}
		return
	}
}

func pathOf(name gjson.Result) string {
	return strings.ReplaceAll(strings.TrimSuffix(strings.TrimPrefix(name.Raw, `"`), `"`), "`", "``")
}

// send repeats a request for as long as it does not run.
func (w *attributeLink) send(ctx context.Context, request *memcache.Packet) (reply memcache.Header, err error) {
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		err = w.exchange(ctx, request.Append(nil), func() (err error) {
			reply, _, err = memcache.ReadPacket(w.conn.Replies)
			return err
		})
		if err != nil || reply.Status != statusTemporary || time.Since(began) > w.timeout {
			return reply, err
		}
	}
}

func (w *attributeLink) exchange(ctx context.Context, requests []byte, receive func() error) (err error) {
	if w.conn == nil || w.conn.Closed() {
		if w.conn, err = w.gateway.Connect(ctx, memcache.Options{Timeout: w.timeout, Binary: true}); err != nil {
			return err
		}
		context.AfterFunc(ctx, w.conn.Close)
	}
	return w.conn.Exchange(requests, receive)
}

// read returns each key's attributes as a JSON object, or nil. It may be called on a nil link.
func (w *attributeLink) read(ctx context.Context, keys []memcache.Listed) ([][]byte, error) {
	objects := make([][]byte, len(keys))
	if w == nil {
		return objects, nil
	}
	var asked []lookup
	for _, k := range keys {
		asked = append(asked, lookup{k.Key, "$XTOC"})
	}
	contents, err := w.lookUp(ctx, asked)
	for i := 0; err == nil && i < len(keys); i++ {
		names := gjson.ParseBytes(contents[i]).Array()
		asked = nil
		for _, name := range names {
			asked = append(asked, lookup{keys[i].Key, pathOf(name)})
		}
		var values [][]byte
		values, err = w.lookUp(ctx, asked)
		for n, value := range values {
			if len(value) > 0 {
				objects[i] = fmt.Appendf(objects[i], ",%s:%s", names[n].Raw, value)
			}
		}
		if objects[i] != nil {
			objects[i] = fmt.Appendf(nil, "{%s}", objects[i][1:])
		}
	}
	return objects, err
}

// lookup asks for one attribute of an item.
type lookup struct{ key, path string }

// lookUp returns the JSON of each, or nothing if it has gone.
func (w *attributeLink) lookUp(ctx context.Context, asked []lookup) (values [][]byte, _ error) {
	var requests []byte
	for _, l := range asked {
		spec := binary.BigEndian.AppendUint16([]byte{byte(subdoc.Get), inAttributes}, uint16(len(l.path)))
		requests = (&memcache.Packet{Opcode: opLookup, Key: []byte(l.key), Value: append(spec, l.path...)}).Append(requests)
	}
	values = make([][]byte, len(asked))
	return values, w.exchange(ctx, requests, func() error {
		const beforeValue = 6 // the spec's status and the value's length
		for i := range asked {
			switch reply, body, err := memcache.ReadPacket(w.conn.Replies); {
			case err != nil:
				return err
			case reply.Status == memcache.StatusOK && len(body) >= beforeValue:
				values[i] = body[beforeValue:]
			case reply.Status != memcache.StatusNotFound && reply.Status != statusUnknown && reply.Status != statusRefused:
				return fmt.Errorf("it answered a read of the extended attributes of %.100q with the status %#x", asked[i].key, reply.Status)
			}
		}
		return nil
	})
}
