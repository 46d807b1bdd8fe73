package cluster

import (
	"context"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

const (
	// historyLength is how many revisions of the settings are kept.
	historyLength = 100
	// largestSettings bounds one revision, which is stored twice in one request to etcd.
	largestSettings = 256 << 10
)

// historyKey pads the number, so that the keys sort by it.
func historyKey(revision int64) string { return fmt.Sprintf("%s%019d", historyKeys, revision) }

// Settings returns the stored settings, or during an outage those in force.
func (a *Agent) Settings(ctx context.Context) (Settings, error) {
	if m := a.latest(ctx, settingsKey); m != nil {
		if s, ok := get[Settings](m, settingsKey); ok {
			return s, nil
		}
	}
	now, _ := a.state()
	switch {
	case now.snapshot != nil:
		return now.snapshot.Settings, nil
	case now.mirror != nil:
		_, err := now.mirror.settings()
		return Settings{}, refused(err)
	}
	return Settings{}, a.Outage()
}

// History lists the revisions that are kept, newest first.
func (a *Agent) History(ctx context.Context) ([]Settings, error) {
	m, err := a.read(ctx, historyKeys)
	if err != nil {
		return nil, err
	}
	return m.history(), nil
}

func (m *mirror) history() []Settings {
	var kept []Settings
	for _, name := range slices.Backward(m.names(historyKeys)) {
		if s, ok := get[Settings](m, historyKeys+name); ok && s.Revision > 0 {
			kept = append(kept, s)
		}
	}
	return kept
}

// Revision returns the values of a revision that is kept.
func (a *Agent) Revision(ctx context.Context, revision int64) (settings.Values, error) {
	if revision == 0 {
		return settings.Values{}, nil
	}
	key := historyKey(revision)
	m, err := a.read(ctx, key)
	if err != nil {
		return nil, err
	}
	if _, kept := m.entries[key]; !kept {
		return nil, fmt.Errorf("revision %d was %w; the last %d are kept, and `rcctl config history` lists them", revision, ErrNotFound, historyLength)
	}
	s, _ := get[Settings](m, key)
	return s.Values, refused(m.entries[key].err)
}

// Proposal is an operator's change of the settings.
type Proposal struct {
	Edit func(settings.Values) settings.Values
	// Whole says that Edit leaves nothing of the old values, so that it can
	// replace ones that are damaged.
	Whole    bool
	Expected *int64 // the revision that the operator saw, if it matters
	DryRun   bool

	Author, Comment string
}

// Propose stores p as the next revision and returns that. After a dry run, or if
// nothing changes, nothing is stored and the result has the current revision's number.
func (a *Agent) Propose(ctx context.Context, p Proposal) (_ Settings, stored bool, _ error) {
	for {
		m, err := a.readForChange(ctx)
		if err != nil {
			return Settings{}, false, err
		}
		old, damage := m.settings()
		if damage != nil {
			if !p.Whole {
				return Settings{}, false, fmt.Errorf("%w; replace them with `rcctl config rollback` or `rcctl config apply`", refused(damage))
			}
			history, err := a.History(ctx)
			if err != nil {
				return Settings{}, false, err
			}
			old = append(history, defaults())[0]
		}
		if p.Expected != nil && *p.Expected != old.Revision {
			return Settings{}, false, fmt.Errorf("%w: the settings are at revision %d, not %d; see `rcctl config history`", ErrConflict, old.Revision, *p.Expected)
		}
		next := Settings{Revision: old.Revision, Values: p.Edit(old.Values), Time: time.Now().UTC(), Author: p.Author, Comment: p.Comment}
		next.Changes = settings.Diff(old.Values, next.Values)
		if size := len(encode(next)); size > largestSettings && len(next.Values) > len(old.Values) {
			return Settings{}, false, fmt.Errorf("%w: the settings and this change would take %d bytes, over the limit of %d; "+
				"set for the cluster what most namespaces share", ErrRefused, size, largestSettings)
		}
		guard, err := a.admit(ctx, settings.Needs(old.Values, next.Values)...)
		if err != nil {
			return Settings{}, false, err
		}
		if p.DryRun || len(next.Changes) == 0 && damage == nil {
			return next, false, nil
		}
		next.Revision++
		ops := []clientv3.Op{a.put(settingsKey, next), a.put(historyKey(next.Revision), next)}
		if oldest := next.Revision - historyLength + 1; oldest > 1 {
			ops = append(ops, clientv3.OpDelete(a.path(historyKeys), clientv3.WithRange(a.path(historyKey(oldest)))))
		}
		if stored, err := a.commit(ctx, append(a.unchanged(m, settingsKey), guard...), ops...); stored || err != nil {
			return next, stored, err
		}
	}
}

// readForChange reads the settings and what more asks for, unless this node
// has no business writing to the cluster as it is.
func (a *Agent) readForChange(ctx context.Context, more ...clientv3.Op) (*mirror, error) {
	now, _ := a.state()
	m, err := a.readPatiently(ctx, append(more, clientv3.OpGet(a.path(settingsKey)))...)
	if err != nil {
		return nil, err
	}
	if now.mirror != nil {
		m.newer = now.mirror.newer
	}
	_, present := m.entries[settingsKey]
	if _, err := m.settings(); err != nil && (!present || !m.replaceable(settingsKey)) {
		return nil, refused(err)
	}
	if now.snapshot.lostIn(m) {
		return nil, fmt.Errorf("%w: it has lost the settings, and the nodes are putting them back; try again", ErrUnavailable)
	}
	return m, nil
}

func refused(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrRefused, err)
}
