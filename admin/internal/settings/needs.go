package settings

import "slices"

// needs marks the values of s that a node without feature would mishandle, in
// their stored spelling. With none listed, they are all but the default.
// Naming a feature here also says that this build has it.
func (s Setting) needs(feature string, values ...string) Setting {
	s.feature, s.needy = feature, values
	return s
}

// Features lists those that the settings name.
func Features() []string {
	var features []string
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
func Needs(from, to Values) []Need { return needsAmong(Table(), from, to) }

func needsAmong(table []Setting, from, to Values) []Need {
	var needs []Need
	for _, s := range table {
		value := to.Of(s)
		needy := slices.Contains(s.needy, value) || len(s.needy) == 0 && value != s.Default
		if s.feature != "" && needy && value != from.Of(s) {
			needs = append(needs, Need{s.feature, s.Name + "=" + value})
		}
	}
	return needs
}
