package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

// A node that has lost etcd still serves clients, so a change of a user or of the
// settings also goes to each node directly.

// delivers is the feature of a node that takes changes from the others.
const delivers = "delivery"

// Change is a user or the settings, as an operator's change has left them.
type Change struct {
	Revision int64 // etcd's
	Key      string
	Record   []byte // empty if the key was deleted
}

// TakesDelivery reports whether n knows Deliver.
func (n Node) TakesDelivery() bool { return n.has(delivers) }

// Deliver returns once this node runs with c, from etcd or else from c itself.
func (a *Agent) Deliver(ctx context.Context, c Change) error {
	ctx, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	// Giving up leaves it to the copy.
	now, _ := a.await(ctx, func(s state) bool { return !s.connected() || s.mirror.revision >= c.Revision })
	if now.connected() && now.mirror.revision >= c.Revision {
		return nil
	}
	return a.follower.take(c)
}

// take puts c in force. Until etcd is read anew, no mirror may undo it.
func (f *follower) take(c Change) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.applied {
		return errors.New("it has no settings yet")
	}
	if f.delivered[c.Key] >= c.Revision {
		return nil
	}
	next := *f.last
	if err := next.change(c); err != nil {
		return refused(err)
	}
	if !f.apply(&next) {
		return errors.New("it cannot apply the change; see its log")
	}
	f.overtaken = true
	f.update(func(s *state) { s.snapshot = &next })
	f.log.Warn("took a change from another node, as etcd has not brought it", "key", c.Key)
	if err := f.saver.save(&next); err != nil {
		return fmt.Errorf("it cannot save the change for a restart: %w", err)
	}
	f.delivered[c.Key] = c.Revision
	return nil
}

func (s *Snapshot) change(c Change) error {
	name, isUser := strings.CutPrefix(c.Key, userKeys)
	if isUser && len(c.Record) == 0 {
		s.setUsers(s.Users.amended(nil, []string{name}))
		return nil
	}
	record, err := decodeKey(c.Key, c.Record)
	switch record := record.(type) {
	case User:
		if err == nil {
			s.setUsers(s.Users.with(record))
		}
	case Settings:
		if err == nil && c.Key == settingsKey {
			s.Settings = record
		}
	default:
		err = fmt.Errorf("%.100q is neither a user nor the settings", c.Key)
	}
	return err
}

// Closes reports whether s turns auth_required on, anywhere.
func (s Settings) Closes() bool {
	for _, c := range s.Changes {
		if _, name := settings.SplitKey(c.Name); name == settings.AuthRequired && c.Old == "false" && c.New == "true" {
			return true
		}
	}
	return false
}
