package settings

import (
	"maps"
	"slices"
)

// namespaced is the feature of a node that follows each namespace's own values.
const namespaced = "namespace_settings"

// needs marks the values of s that a node without feature would mishandle, in
// their stored spelling. With none listed, they are all but the default.
// Naming a feature here also says that this build has it.
func (s Setting) needs(feature string, values ...string) Setting {
	s.feature, s.needy = feature, values
	return s
}

func (s Setting) needsFeature(value string) bool {
	return s.feature != "" && (slices.Contains(s.needy, value) || len(s.needy) == 0 && value != s.Default)
}

// Features lists those that the settings name.
func Features() []string {
	features := []string{namespaced}
	for _, s := range Table() {
		if s.feature != "" {
			features = append(features, s.feature)
		}
	}
	return features
}

// Need is a feature that every node must have, and what it is needed for.
type Need struct {
	Feature string
	For     string // for people, such as "hash_tags=false"
}

// Needs lists what the values that change on the way from one set to the other
// ask of every node.
func Needs(from, to Values) []Need {
	var needs []Need
	for _, key := range slices.Sorted(maps.Keys(to)) {
		namespace, s, known := settingAt(key)
		if !known || to[key] == from[key] {
			continue
		}
		what := s.Name + "=" + to[key]
		if namespace != "" {
			what += " for the namespace " + namespace
			needs = append(needs, Need{namespaced, what})
		}
		if s.needsFeature(to[key]) {
			needs = append(needs, Need{s.feature, what})
		}
	}
	return needs
}
