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

// Only a sub-document edit can write Couchbase's extended attributes.
const (
	opEdit          = 0xd1
	specsPerEdit    = 16
	inAttributes    = 0x04 // a flag of a spec
	mustCreate      = 0x02 // a flag of the request
	statusTemporary = 0x86 // it did not run, as while item_locks is being turned on
)

const attributesLost = "some items have Couchbase's extended attributes, which memcached cannot keep; only their values were copied"

// attributeWriter adds items with attributes to a gateway, one at a time.
type attributeWriter struct {
	gateway memcache.Endpoint
	timeout time.Duration
	conn    *memcache.Conn // nil until it is needed
}

// attributeWriter is nil unless e is a gateway.
func (e *examined) attributeWriter() *attributeWriter {
	if _, gateway := e.stats[0][memcache.GatewayStat]; !gateway {
		return nil
	}
	return &attributeWriter{gateway: e.endpoint(e.Servers[0].Addr), timeout: e.timeout}
}

func spec(op subdoc.Op, flags byte, path, value string) []byte {
	header := binary.BigEndian.AppendUint16([]byte{byte(op), flags}, uint16(len(path)))
	return append(append(binary.BigEndian.AppendUint32(header, uint32(len(value))), path...), value...)
}

// add gives op its result. An item with more attributes than one edit takes gets the rest after it.
func (w *attributeWriter) add(ctx context.Context, op *store.Op, attributes []byte) {
	var specs [][]byte
	gjson.ParseBytes(attributes).ForEach(func(name, value gjson.Result) bool {
		path := strings.ReplaceAll(strings.TrimSuffix(strings.TrimPrefix(name.Raw, `"`), `"`), "`", "``")
		specs = append(specs, spec(subdoc.Upsert, inAttributes, path, value.Raw))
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

func (w *attributeWriter) send(ctx context.Context, request *memcache.Packet) (reply memcache.Header, err error) {
	if w.conn == nil || w.conn.Closed() {
		if w.conn, err = w.gateway.Connect(ctx, memcache.Options{Timeout: w.timeout, Binary: true}); err != nil {
			return reply, err
		}
		context.AfterFunc(ctx, w.conn.Close)
	}
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		err = w.conn.Exchange(request.Append(nil), func() (err error) {
			reply, _, err = memcache.ReadPacket(w.conn.Replies)
			return err
		})
		if err != nil || reply.Status != statusTemporary || time.Since(began) > w.timeout {
			return reply, err
		}
	}
}
