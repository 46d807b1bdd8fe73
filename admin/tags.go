package admin

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
)

// A key with a {tag} has one Redis key with hash_tags, and another without. Were
// both in use at once, each would miss the other's writes. So a change has three steps:
//
//  1. The node that is asked removes what earlier times have left under the other keys.
//  2. The setting is stored with a mark, under which nodes refuse keys with a tag.
//  3. Once all have confirmed that, any node removes the mark.

// tagsPatience is how long a node that does not confirm can keep keys with a tag refused.
const tagsPatience = 5 * time.Second

// prepareTags is the first step, if p needs it. It binds p to the revision that it saw.
func (s *service) prepareTags(ctx context.Context, p *cluster.Proposal) error {
	trial, snapshot := *p, s.agent.Snapshot()
	trial.DryRun = true
	next, _, err := s.agent.Propose(ctx, trial)
	if err != nil || snapshot == nil || next.Tags.Revision <= next.Revision {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, tagsPatience)
	defer cancel()
	if behind := s.agent.AwaitAll(waiting, cluster.Confirms(cluster.SettingsTopic, next.Revision)); len(behind) > 0 {
		return refusef("hash_tags cannot change while a node might miss that and serve outdated items: %s; see `rcctl doctor`", strings.Join(behind, ", "))
	}

	snapshot = s.agent.Snapshot()
	after, _ := next.Values.Resolve() // Propose has checked them.
	for b, w := range s.wardens {
		ignoreTags := map[string]bool{}
		for _, name := range slices.AppendSeq(w.NamespacesInUse(snapshot), maps.Keys(snapshot.Stores.Homes)) {
			if to := after.In(name).IgnoreHashTags; to != snapshot.InForce.In(name).IgnoreHashTags && s.backends.Of(name) == b {
				if err := s.checkServed(name); err != nil {
					return err
				}
				ignoreTags[name] = to
			}
		}
		if b.Redis == nil || len(ignoreTags) == 0 {
			continue
		}
		if err := b.Redis.RemoveTagged(ctx, ignoreTags); err != nil {
			return refusef("hash_tags stays as it is, since the items that it would bring back could not be removed from %s: %v; "+
				"for a large Redis, give a longer --request-timeout", b.Address, err)
		}
	}
	p.Expected = &next.Revision
	return nil
}

// endTagsChanges is the third step.
func (s *service) endTagsChanges() {
	for ctx := s.life; ctx.Err() == nil; {
		view, changed := s.agent.Watch()
		var again <-chan time.Time
		if revision := view.Snapshot.Settings.Tags.Revision; revision != 0 && view.Connected {
			waiting, cancel := context.WithTimeout(ctx, tagsPatience)
			behind := s.agent.AwaitAll(waiting, cluster.Confirms(cluster.SettingsTopic, revision))
			cancel()
			if err := s.agent.EndTagsChange(ctx, revision); err != nil {
				again = time.After(time.Second)
			} else if len(behind) > 0 {
				s.log.Warn("a node has missed the change of hash_tags, and serves other items for keys with a tag until it reaches etcd", "nodes", behind)
			}
		}
		select {
		case <-changed:
		case <-again:
		case <-ctx.Done():
		}
	}
}
