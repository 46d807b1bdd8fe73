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
	// filesKept bounds File.Digests.
	filesKept = 16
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
	var kept []Settings
	for _, name := range slices.Backward(m.names(historyKeys)) {
		if s, ok := get[Settings](m, historyKeys+name); ok && s.Revision > 0 {
			kept = append(kept, s)
		}
	}
	return kept, nil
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
	// Check, if set, may refuse the changes.
	Check func([]settings.Change) error

	Author, Comment string
}

// Propose stores p as the next revision and returns that. After a dry run, or if
// nothing changes, the Change is zero and the result has the current revision's number.
func (a *Agent) Propose(ctx context.Context, p Proposal) (Settings, Change, error) {
	for {
		m, err := a.readForChange(ctx)
		if err != nil {
			return Settings{}, Change{}, err
		}
		old, damage := m.settings()
		if damage != nil {
			if !p.Whole {
				return Settings{}, Change{}, fmt.Errorf("%w; replace them with `rcctl config rollback` or `rcctl config apply`", refused(damage))
			}
			history, err := a.History(ctx)
			if err != nil {
				return Settings{}, Change{}, err
			}
			old = append(history, defaults())[0]
		}
		if p.Expected != nil && *p.Expected != old.Revision {
			return Settings{}, Change{}, fmt.Errorf("%w: the settings are at revision %d, not %d; see `rcctl config history`", ErrConflict, old.Revision, *p.Expected)
		}
		next := old.with(p.Edit(old.Values))
		next.Time, next.Author, next.Comment, next.First = time.Now().UTC(), p.Author, p.Comment, false
		next.Changes = settings.Diff(old.Values, next.Values)
		if p.Check != nil {
			if err := p.Check(next.Changes); err != nil {
				return Settings{}, Change{}, refused(err)
			}
		}
		if size := len(encode(next)); size > largestSettings && len(next.Values) > len(old.Values) {
			return Settings{}, Change{}, fmt.Errorf("%w: the settings and this change would take %d bytes, over the limit of %d; "+
				"set for the cluster what most namespaces share", ErrRefused, size, largestSettings)
		}
		needs, err := next.noteTags()
		if err != nil {
			return Settings{}, Change{}, refused(err)
		}
		guard, err := a.admit(ctx, append(settings.Needs(old.Values, next.Values), needs...)...)
		if err != nil {
			return Settings{}, Change{}, err
		}
		if p.DryRun || len(next.Changes) == 0 && damage == nil {
			return next, Change{}, nil
		}
		next.Revision++
		ops := []clientv3.Op{a.put(settingsKey, next), a.put(historyKey(next.Revision), next)}
		if oldest := next.Revision - historyLength + 1; oldest > 1 {
			ops = append(ops, clientv3.OpDelete(a.path(historyKeys), clientv3.WithRange(a.path(historyKey(oldest)))))
		}
		if revision, err := a.commitAt(ctx, append(a.unchanged(m, settingsKey), guard...), ops...); revision > 0 || err != nil {
			return next, Change{revision, settingsKey, []byte(encode(next))}, err
		}
	}
}

// amendSettings stores what change makes of the settings, under the same revision.
// It is for what nodes note there by themselves.
func (a *Agent) amendSettings(ctx context.Context, change func(Settings) Settings) error {
	for {
		m, err := a.readForChange(ctx)
		if err != nil {
			return err
		}
		old, err := m.settings()
		if err != nil {
			return refused(err)
		}
		next := change(old)
		if encode(next) == encode(old) {
			return a.AwaitProgress(ctx, m.entries[settingsKey].revision)
		}
		if stored, err := a.commit(ctx, a.unchanged(m, settingsKey), a.put(settingsKey, next), a.put(historyKey(next.Revision), next)); stored || err != nil {
			return err
		}
	}
}

// NoteFile records that a file's settings were stored.
func (a *Agent) NoteFile(ctx context.Context, digest string, keys []string) error {
	return a.amendSettings(ctx, func(s Settings) Settings {
		others := slices.DeleteFunc(slices.Clone(s.File.Digests), func(d string) bool { return d == digest })
		s.File = File{Digests: append([]string{digest}, others[:min(len(others), filesKept-1)]...), Keys: keys}
		return s
	})
}

// readForChange reads the settings and what more asks for, unless this node
// has no business writing to the cluster as it is.
func (a *Agent) readForChange(ctx context.Context, more ...clientv3.Op) (*mirror, error) {
	// A node that has just started is about to give a new cluster its first values.
	starting, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	now, _ := a.await(starting, func(s state) bool { return s.mirror != nil || s.outage != nil })
	m, err := a.readPatiently(ctx, append(more, clientv3.OpGet(a.path(settingsKey)))...)
	if err != nil {
		return nil, err
	}
	if now.mirror != nil {
		m.newer = now.mirror.newer
	}
	if _, err := m.settings(); err != nil && (!m.has(settingsKey) || !m.replaceable(settingsKey)) {
		return nil, refused(err)
	}
	if !m.has(settingsKey) {
		return nil, fmt.Errorf("%w: it has no settings for this cluster until a node puts them there; try again", ErrUnavailable)
	}
	return m, nil
}

func refused(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrRefused, err)
}
