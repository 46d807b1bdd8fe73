package redis

import (
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
	"github.com/redcouch/redcouch/store/redis/near"
)

var (
	untrackScript = routing.NewScript(lua("untrack"))
	// expiringFields are those that a copy depends on.
	expiringFields = routing.NewWords("FIELDS", "5", casField, hexField, flagsField, stateField, rawField)
)

const expiringFieldCount = 5

// sendFill is a read that has Redis track the key.
func (r *run) sendFill(op *store.Op, st *step) {
	c, reader := &r.calls, r.reader(st)
	st.call = c.NearFill(r.prefixOf(op.Key), op.Key)
	reader.ask(r, op, st)
	if st.near.fields = reader.form == "hash" && r.store.nearCache.FieldTTL.Load(); st.near.fields {
		c.Command("HPTTL", 2+expiringFieldCount)
		c.Words(expiringFields)
	}
	r.near.tally.Fill()
}

// receiveFill answers op, and offers the cache what it has found. It reports false
// if the reply is to be taken as that of any read.
func (r *run) receiveFill(op *store.Op, st *step, reply routing.Reply) bool {
	tracking, ticket := near.TrackingOf(r.calls.NearTracking(st.call)), st.near.ticket
	values, handled := reply.Values, true
	switch kind := refusal.Of(reply.Err); {
	case reply.Outcome == routing.Answered && st.near.fields:
		at := max(len(values)-expiringFieldCount, 0)
		for _, ttl := range values[at:] {
			tracking.AddTTL(ttl.Int)
		}
		r.receiveRead(op, st, values[:at])
	case reply.Outcome == routing.Answered:
		r.receiveRead(op, st, values)
	case kind == refusal.WrongType && !st.otherFormat:
		return false // The fill goes on with the other format.
	case st.near.fields && (reply.Outcome == routing.Unjoined || refusal.Lasting(reply.Err)):
		r.store.nearCache.FieldTTL.Store(false) // The plain read follows.
	default:
		handled = false
	}
	st.near.ticket, st.near.looked = near.Ticket{}, false

	// An item with a lock, a lease or a stale mark is left out, since time or the
	// reader decides its answer.
	res, key := &op.Result, r.redisKey(r.prefixOf(op.Key), op.Key)
	unsure := r.reader(st).form == "hash" && tracking.ExpiresFields() && !st.near.fields
	if res.Status != store.OK || res.State != 0 || r.item.lockedUntil != 0 || unsure {
		r.near.table.Decline(ticket, tracking, key)
	} else {
		r.near.table.Keep(ticket, tracking, r.near.now, key, near.Item{Value: res.Value, CAS: res.CAS, Flags: res.Flags})
	}
	return handled
}

// untrack has Redis forget the near cache's orphans.
func (s *Store) untrack() {
	calls := routing.Batch{Timeout: stepTimeout, Group: keyspace.Marks}
	for keys := s.nearCache.Orphans.Take(); len(keys) > 0 && s.tasks.Ctx.Err() == nil; keys = s.nearCache.Orphans.Take() {
		for _, key := range keys {
			calls.Write(key, nil)
			calls.Script(untrackScript, 0)
			calls.Expect(0)
		}
		s.router.Do(&calls) // A key that it misses only stays tracked until it changes.
		calls.Reset()
	}
}
