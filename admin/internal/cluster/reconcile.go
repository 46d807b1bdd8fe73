package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

// reconcile compares etcd with what it should hold after each change, and writes
// the difference. Every node does so, and the first to write wins. A write that
// loses is not repeated: the winner's change brings a new mirror.
func (a *Agent) reconcile(ctx context.Context) {
	for failing := false; ; {
		now, changed := a.state()
		var err error
		wait := rereadEvery
		if now.connected() && now.snapshot != nil {
			a.keepNumber(now)
			awaited := a.awaited(now)
			if len(awaited) > 0 {
				wait = briefly
			}
			err = errors.Join(a.keepSecret(ctx, now), a.register(ctx, now), a.publish(ctx, now, awaited), a.keepKnown(ctx, now), a.keepCollections(ctx, now))
		}
		if err != nil {
			wait = briefly
			if !failing && ctx.Err() == nil {
				a.log.Warn("cannot write to etcd; trying again", "error", err)
			}
		}
		if failing = err != nil; !pause.Until(ctx, wait, changed) {
			return
		}
	}
}

func (a *Agent) keepSecret(ctx context.Context, now state) error {
	if !now.mirror.replaceable(secretKey) || now.mirror.entries[secretKey].record != nil {
		return nil
	}
	_, err := a.txn(ctx, a.unchanged(now.mirror, secretKey), a.put(secretKey, now.snapshot.secretOrNew()))
	return err
}

func (s *Snapshot) secretOrNew() secret {
	if s != nil && len(s.Secret) > 0 {
		return secret{Secret: s.Secret}
	}
	return secret{Secret: []byte(rand.Text())}
}

// publish stores the serving set under a higher version if it has changed, or if
// the stored version is one that this node has left behind.
func (a *Agent) publish(ctx context.Context, now state, awaited []Member) error {
	// A node that cannot read every record would undo the work of those that can.
	for _, name := range now.mirror.names(nodeKeys) {
		if !now.mirror.replaceable(nodeKeys + name) {
			return nil
		}
	}
	stored, _ := get[Membership](now.mirror, membershipKey)
	held, serving := now.snapshot.Membership, append(now.mirror.serving(), awaited...)
	slices.SortFunc(serving, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	current := stored.Version == held.Version && slices.EqualFunc(stored.Members, serving, sameMember) &&
		slices.EqualFunc(held.Members, serving, sameMember)
	if current || !now.mirror.replaceable(membershipKey) {
		return nil
	}
	// One version stays free, for the step in which Couchbase SDKs stop using a node that leaves.
	next := Membership{Version: nextVersion(max(stored.Version, held.Version)+1, time.Now()), Members: serving}
	_, err := a.txn(ctx, a.unchanged(now.mirror, membershipKey), a.put(membershipKey, next))
	return err
}

// nextVersion keeps up with a count of seconds, so that the version rises even
// when etcd and every snapshot are lost. The count starts in 2025 and is not
// believed past 2^30, so that no wrong clock can overflow a client's int32.
func nextVersion(after uint64, now time.Time) uint64 {
	seconds := now.Unix() - time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC).Unix()
	if seconds < 0 || seconds > 1<<30 {
		seconds = 0
	}
	return max(after+1, uint64(seconds))
}

// replaceable reports whether key may be overwritten. It may, unless a newer release has
// written it.
func (m *mirror) replaceable(key string) bool { return !errors.Is(m.entries[key].err, errNewer) }
