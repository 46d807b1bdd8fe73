package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// A namespace with rules for Redis clients is in the stage Sharing. While one rule is
// being added or removed, its keys are warming: the form that they leave stands where
// the old pool would, and both sides are Redis.

// Rule is a store.Share as it is stored, and how far its items have come.
type Rule struct {
	Prefix       []byte `json:"prefix"`
	As           []byte `json:"as"`
	Flags        uint32 `json:"flags,omitempty"`
	IntegerFlags uint32 `json:"integer_flags,omitempty"`
	LockInfix    string `json:"lock_infix,omitempty"`
	LockSuffix   string `json:"lock_suffix,omitempty"`
	State        State  `json:"state"`
}

// State says which form a rule's items have.
type State string

// The states. At most one rule of a namespace is not Shared.
const (
	Adding   State = "adding"   // bare, or else the namespace's own
	Shared   State = "shared"   // bare
	Removing State = "removing" // the namespace's own, or else bare
)

// Share returns the rule for the store.
func (r Rule) Share() store.Share {
	return store.Share{
		Prefix: string(r.Prefix), As: string(r.As), Flags: r.Flags, IntegerFlags: r.IntegerFlags, LockInfix: r.LockInfix, LockSuffix: r.LockSuffix,
	}
}

// Rules are those of one namespace.
type Rules []Rule

// Equal reports whether both have the same rules, in the same order and states.
func (rules Rules) Equal(other Rules) bool {
	return slices.EqualFunc(rules, other, func(a, b Rule) bool { return a.Share() == b.Share() && a.State == b.State })
}

// Known reports whether this build can follow the rules.
func (rules Rules) Known() bool {
	return len(rules) <= store.MaxShares && !slices.ContainsFunc(rules, func(r Rule) bool {
		return len(r.Prefix) == 0 || len(r.As) == 0 || r.State != Adding && r.State != Shared && r.State != Removing
	})
}

// Find returns the rule with a prefix.
func (rules Rules) Find(prefix []byte) (Rule, bool) {
	return rules.first(func(r Rule) bool { return bytes.Equal(r.Prefix, prefix) })
}

// Converting returns the rule that is being added or removed.
func (rules Rules) Converting() (Rule, bool) {
	return rules.first(func(r Rule) bool { return r.State != Shared })
}

func (rules Rules) first(matches func(Rule) bool) (Rule, bool) {
	if i := slices.IndexFunc(rules, matches); i >= 0 {
		return rules[i], true
	}
	return Rule{}, false
}

// Without returns a copy that lacks the rule with a prefix.
func (rules Rules) Without(prefix []byte) Rules {
	return slices.DeleteFunc(slices.Clone(rules), func(r Rule) bool { return bytes.Equal(r.Prefix, prefix) })
}

// sharing is Rules, ready to serve by. It is immutable.
type sharing struct {
	rules Rules
	// to says where items are written, and from where those of converting may still be.
	to, from   store.Shares
	converting *store.Share // nil if every rule is Shared
	adding     bool
}

func newSharing(rules Rules) *sharing {
	s := &sharing{rules: rules}
	for _, r := range rules {
		share := r.Share()
		if r.State != Removing {
			s.to = append(s.to, share)
		}
		if r.State != Adding {
			s.from = append(s.from, share)
		}
		if r.State != Shared {
			s.converting, s.adding = &share, r.State == Adding
		}
	}
	return s
}

// follow puts rules in force. They change only while the turnstile holds and nothing runs.
func (m *move) follow(rules Rules) {
	old := m.sharing.Load()
	if old != nil && old.rules.Equal(rules) {
		return
	}
	if old != nil && old.converting != nil {
		m.guardUntil.Store(time.Now().Add(placeholder.Lifetime).UnixNano())
	}
	m.sharing.Store(newSharing(rules))
}

// share runs a batch in the stage Sharing.
func (m *move) share(b *store.Batch) {
	s := m.sharing.Load()
	b.Shares = &s.to
	if s.converting == nil {
		if until := m.guardUntil.Load(); until != 0 && (time.Now().UnixNano() < until || !m.guardUntil.CompareAndSwap(until, 0)) {
			guardPlaceholders(&b.Terms)
		}
		m.store.redis.Do(b)
		return
	}
	guardCarry(&b.Terms)
	m.warm(b)
}

var (
	errLockedItem  = fmt.Errorf("%w: the item is locked, and cannot be converted until the lock ends", store.ErrUnavailable)
	errUnshareable = store.RuleError{Misfit: true, Text: "the item has extended attributes, which a shared one cannot have"}
)

// formerForm is the source of a conversion.
type formerForm struct{ *move }

func (f formerForm) Do(b *store.Batch, timeout time.Duration) time.Duration {
	s := f.sharing.Load()
	// The source's placeholders are of no use any more, so a plain delete may take them.
	b.Shares, b.Timeout, b.ReadFromZone, b.PlainWrites = &s.from, timeout, false, b.PlainWrites || b.LocksPending
	_, allowed := b.Room.(*allowance)
	carries := b.Room == nil || allowed // or else it reads for a client
	for i := range b.Ops {
		switch op := &b.Ops[i]; {
		case op.Verb == store.Delete:
			op.Options |= store.StatusOnly
		case op.Options == lookAt(nil).Options|store.Leases && carries:
			op.Options |= store.IgnoreCAS // A look needs no digest.
		case op.Options == fetching|store.Leases && carries && s.adding:
			op.Options |= store.Attributes | store.IgnoreCAS
		}
	}
	f.store.redis.Do(b)
	for i := range b.Ops {
		switch op := &b.Ops[i]; {
		case op.Result.Status == store.Locked:
			fail(op, errLockedItem)
		case s.adding && op.Result.Value != nil:
			dropAttributes(op, errUnshareable)
			op.Result.Value = store.Unpadded(op.Result.Value)
			op.Result.Size = len(op.Result.Value)
		}
	}
	return 0
}

func (f formerForm) MayHold(key []byte) bool {
	converting := f.sharing.Load().converting
	return converting != nil && converting.Covers(key)
}

func (formerForm) TellsTTL([]byte) bool { return true }

func (formerForm) Unlease(key []byte, cas uint64) store.Op {
	return store.Op{Verb: store.Delete, Key: key, Options: store.Invalidate | store.WithCompare, Compare: cas}
}

func isMisfit(err error) bool {
	refusal, _ := errors.AsType[store.RuleError](err)
	return refusal.Misfit
}

// onEveryForm does something to a namespace's own items, and then to each rule's. An
// item that is being converted back would slip between the two, so its rule comes first.
func (m *move) onEveryForm(own func() error, shared func(store.Sharer, store.Share) error) error {
	s := m.sharing.Load()
	if s.converting != nil && !s.adding {
		if err := shared(m.store.sharer, *s.converting); err != nil {
			return err
		}
	}
	err := own()
	for i := 0; err == nil && i < len(s.to); i++ {
		err = shared(m.store.sharer, s.to[i])
	}
	return err
}

func (m *move) flushEveryForm(ctx context.Context, own func() error) error {
	return m.onEveryForm(own, func(s store.Sharer, share store.Share) error { return s.FlushShared(ctx, share) })
}

func (m *move) listEveryForm(ctx context.Context, lister store.Lister, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	before := m.sharing.Load()
	err := m.onEveryForm(func() error { return lister.List(ctx, namespace, prefix, visit) }, func(s store.Sharer, share store.Share) error {
		if !bytes.HasPrefix(prefix, []byte(share.Prefix)) && !bytes.HasPrefix([]byte(share.Prefix), prefix) {
			return nil
		}
		return s.ListShared(ctx, namespace, share, prefix, visit)
	})
	if err == nil && m.sharing.Load() != before {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, ErrStage)
	}
	return err
}
