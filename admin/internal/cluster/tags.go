package cluster

import (
	"context"
	"errors"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

var errTagsChanging = errors.New("the last change of hash_tags has not reached every node yet; try again in a few seconds")

// TagsChange is a change of hash_tags that some node may not follow yet.
type TagsChange struct {
	Revision int64 `json:"revision"`
	// Scopes are the namespaces whose own value has changed, and "" if the cluster's has.
	Scopes []string `json:"scopes"`
}

// Concerns reports whether the change may be one for a namespace.
func (c TagsChange) Concerns(namespace string) bool {
	return slices.Contains(c.Scopes, "") || slices.Contains(c.Scopes, namespace)
}

// noteTags marks the settings that are about to become the next revision, if they
// change hash_tags, and returns what that needs of every node.
func (s *Settings) noteTags() ([]settings.Need, error) {
	next := TagsChange{Revision: s.Revision + 1}
	for _, c := range s.Changes {
		if namespace, name := settings.SplitKey(c.Name); name == "hash_tags" && c.Old != c.New {
			next.Scopes = append(next.Scopes, namespace)
		}
	}
	switch {
	case len(next.Scopes) == 0:
		return nil, nil
	case s.Tags.Revision != 0:
		return nil, errTagsChanging
	}
	s.Tags = next
	return []settings.Need{{Feature: KeepsMarks, For: "a change of hash_tags"}}, nil
}

// EndTagsChange lets every node serve keys with a tag again.
func (a *Agent) EndTagsChange(ctx context.Context, revision int64) error {
	return a.amendSettings(ctx, func(s Settings) Settings {
		if s.Tags.Revision == revision {
			s.Tags = TagsChange{}
		}
		return s
	})
}
