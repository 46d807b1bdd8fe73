package settings

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/store"
)

// Edit is a checked change of some settings.
type Edit struct {
	set   Values
	unset []string
	// replaces picks the namespaces whose other values go. It may be nil.
	replaces func(namespace string) bool
}

// NewEdit checks a change of one namespace's settings, or with "" of the
// cluster's. There, a name may also be a Key with a namespace.
func NewEdit(namespace string, set map[string]string, unset []string) (Edit, error) {
	e := Edit{set: Values{}}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		key, s, err := FindKey(Key(namespace, name))
		if err != nil {
			return Edit{}, err
		}
		if _, twice := e.set[key]; twice {
			return Edit{}, fmt.Errorf("%s is set twice", key)
		}
		if e.set[key], err = s.assign(&target{}, set[name]); err != nil {
			return Edit{}, err
		}
	}
	for _, name := range unset {
		key, _, err := FindKey(Key(namespace, name))
		if err != nil {
			return Edit{}, err
		}
		if _, both := e.set[key]; both {
			return Edit{}, fmt.Errorf("%s is both set and unset", key)
		}
		e.unset = append(e.unset, key)
	}
	return e, nil
}

// FindKey is Find for a Key as a person wrote it. It also returns the stored spelling.
func FindKey(key string) (string, Setting, error) {
	namespace, name := SplitKey(key)
	if key != name && !store.ValidNamespace(namespace) {
		return "", Setting{}, fmt.Errorf("%.120q is not a valid namespace: use 1 to 100 letters, digits and _ . %% -", namespace)
	}
	s, err := Find(name)
	if err == nil && namespace != "" && !s.PerNamespace {
		err = fmt.Errorf("%s applies to a whole gateway, so the namespace %s cannot have its own; set it without a namespace. A namespace can have %s",
			s.Name, namespace, strings.Join(Names(true), ", "))
	}
	return Key(namespace, s.Name), s, err
}

// Replacing makes e also unset whatever else the picked namespaces have. The
// cluster's is "".
func (e Edit) Replacing(picked func(namespace string) bool) Edit {
	e.replaces = picked
	return e
}

// Restoring returns the picked namespaces to old.
func Restoring(old Values, picked func(namespace string) bool) Edit {
	set := maps.Clone(old)
	maps.DeleteFunc(set, func(key, _ string) bool {
		namespace, s, _ := settingAt(key)
		return !picked(namespace) || s.automatic
	})
	return Edit{set: set, replaces: picked}
}

// Apply returns v as changed by e.
func (e Edit) Apply(v Values) Values {
	next := Values{}
	for key, text := range v {
		namespace, s, known := settingAt(key)
		replaced := e.replaces != nil && known && !s.automatic && e.replaces(namespace)
		if !replaced && !slices.Contains(e.unset, key) {
			next[key] = text
		}
	}
	maps.Copy(next, e.set)
	return next
}
