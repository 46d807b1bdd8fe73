package composite

import (
	"cmp"
	"fmt"
	"math"
	"time"
	"unsafe"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire/subdoc"
)

// maxTries is how often an edit may lose a race, as in Couchbase.
const maxTries = 100

var errContended = fmt.Errorf("%w: other clients keep changing the document; try again", store.ErrUnavailable)

// task is one operation on its way. It has ended once its Result has a status.
type task struct {
	op    *store.Op
	name  name
	group group

	// These are for a sub-document call.
	call  subdoc.Call
	turn  *turn
	tries int
	reply []byte // for the client, if the write that is under way succeeds
}

// text and bytesOf spare copies of documents. Nothing changes the bytes meanwhile.
func text(b []byte) string    { return unsafe.String(unsafe.SliceData(b), len(b)) } //nolint:gosec // see above
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) } //nolint:gosec // see above

func (t *task) open(namespace string, op *store.Op) *task {
	t.op, t.name, t.group.collection = op, name{namespace, op.Collection, string(op.Key)}, op.Collection
	if op.Options.Has(store.Paths) {
		var status subdoc.Status
		if t.call, status = subdoc.Parse(text(op.Value), t.edits()); status != subdoc.OK {
			t.refuse(nil, status)
		}
		t.group.attributes = t.call.Needs.Has(store.Attributes)
	}
	return t
}

func (t *task) edits() bool { return t.op.Verb == store.Set && t.op.Options.Has(store.Paths) }

func (t *task) fail(why error) { t.op.Result = store.Result{Status: store.Failed, Err: why} }

func (t *task) refuse(reply []byte, status subdoc.Status) {
	t.op.Result = store.Result{Status: store.NotStored, Value: reply, Number: uint64(status)}
}

// first is the operation itself, or else the read that its specs need.
func (t *task) first() store.Op {
	if !t.op.Options.Has(store.Paths) {
		return *t.op
	}
	return store.Op{Verb: store.Get, Key: t.op.Key, Options: t.call.Needs}
}

// proceed takes the result of first. It ends t, or else returns the write of an edit.
func (t *task) proceed(read *store.Result, room *meter, limit int) (write store.Op, ok bool) {
	op, compares := t.op, t.op.Options.Has(store.WithCompare)
	switch {
	case read.Status == store.NotFound && t.edits() && op.Mode != store.Replace && !compares && !t.call.Deletes():
		return t.edit(t.call.Blank(), read, room, limit)
	case read.Status != store.OK, !op.Options.Has(store.Paths):
		op.Result = *read
	case !t.edits():
		t.look(read, room, limit)
	case op.Mode == store.Add:
		op.Result.Status = store.Exists
	case read.State.Has(store.Held) && op.Compare != read.CAS:
		op.Result.Status = store.Locked // The CAS that was read would open the lock.
	case compares && op.Compare != read.CAS:
		op.Result.Status = store.Exists
	default:
		return t.edit(t.itemOf(read), read, room, limit)
	}
	return write, false
}

func (t *task) itemOf(read *store.Result) subdoc.Item {
	it := subdoc.Item{Body: text(read.Value), Flags: read.Flags, CAS: read.CAS, ExpiresAt: read.ExpiresAt}
	if t.group.attributes {
		attributes, body, _ := store.SplitAttributes(read.Value) // The store has joined them.
		it.Attributes, it.Body = text(attributes), text(body)
	}
	if t.call.Needs.Has(store.WantAccess) {
		it.Modified = time.Now().Unix() - read.Idle
	}
	if read.State.Has(store.Held) {
		it.CAS = math.MaxUint64
	}
	return it
}

// replySlack lets a lookup return small things beside a document of the largest size.
const replySlack = 64 << 10

func (t *task) look(read *store.Result, room *meter, limit int) {
	it, result := t.itemOf(read), &t.op.Result
	answers := t.call.Look(&it)
	switch size := answers.Size(); {
	case size > 2*max(limit, len(read.Value))+replySlack:
		result.Status = store.TooLarge
	case !room.Arrive(size):
		result.Status, result.Size = store.Deferred, len(read.Value)+size
	default:
		reply, status := answers.Reply()
		*result = store.Result{Status: store.OK, State: read.State, CAS: read.CAS, Size: read.Size, Value: reply, Number: uint64(status)}
	}
}

func (t *task) edit(it subdoc.Item, read *store.Result, room *meter, limit int) (write store.Op, ok bool) {
	op := t.op
	if size := len(read.Value) + len(op.Value); !room.Arrive(size) {
		op.Result.Status, op.Result.Size = store.Deferred, len(read.Value)+size
		return write, false
	}
	reply, status := t.call.Edit(&it, op.Mode != store.Replace)
	switch {
	case status != subdoc.OK:
		t.refuse(reply, status)
		return write, false
	case len(it.Attributes)+len(it.Body) > limit && !t.call.Deletes():
		op.Result.Status = store.TooLarge
		return write, false
	}
	t.reply = reply
	if t.call.Deletes() {
		return store.Op{Verb: store.Delete, Options: store.WithCompare, Key: op.Key, Compare: read.CAS}, true
	}
	write = store.Op{
		Verb: store.Set, Options: store.KeepOld | op.Options&store.KeepTTL,
		Key: op.Key, Value: bytesOf(it.Body), Flags: cmp.Or(op.Flags, it.Flags), TTL: op.TTL,
	}
	if t.group.attributes {
		write.Options, write.Value = write.Options|store.Attributes, store.JoinAttributes(it.Attributes, it.Body)
	} else if read.Status == store.OK {
		write.Replaces(read.Value)
	}
	if read.Status == store.OK {
		write.Options, write.Compare = write.Options|store.WithCompare, read.CAS
	} else {
		write.Mode = store.Add
	}
	return write, true
}

// conclude takes the result of an edit's write, and reports whether it was stored.
// Only a write that surely lost a race leaves t to the next wave.
func (t *task) conclude(written *store.Result) bool {
	switch written.Status {
	case store.Exists, store.NotFound, store.NotStored:
		if t.tries++; t.tries == maxTries {
			t.fail(errContended)
		}
	case store.OK:
		t.op.Result = store.Result{Status: store.OK, CAS: written.CAS, Size: written.Size, Value: t.reply}
	default:
		t.op.Result = *written
	}
	return written.Status == store.OK
}
