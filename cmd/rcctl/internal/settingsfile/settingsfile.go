// Package settingsfile reads and writes the YAML of `config export` and
// `config apply`. It knows the file's shape, and leaves the names and values of
// settings for the gateway to judge.
//
//	revision: 7
//	settings:
//	  max_connections: 1000
//	namespaces:
//	  chunks:
//	    settings:
//	      max_value_size: 8MiB
package settingsfile

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/redcouch/redcouch/internal/yamlfile"
)

// File is a parsed file.
type File struct {
	// Revision is the one that the file was exported at, or nil.
	Revision *int64
	// Namespace is the one that the file was exported for, or "".
	Namespace string
	// Settings holds values as written, by names in lower case. Those under
	// "namespaces:" are named NAMESPACE/NAME.
	Settings map[string]string
}

// Parse reads a file. The settings may also stand at the top, without "settings:".
func Parse(text string) (*File, error) {
	root, err := yamlfile.Document(text)
	if errors.Is(err, yamlfile.ErrEmpty) {
		return nil, errEmpty
	} else if err != nil {
		return nil, err
	}
	entries, err := yamlfile.Mapping(root, yamlfile.Name)
	if err != nil {
		return nil, err
	}
	file := &File{Settings: map[string]string{}}
	if node := entries["revision"]; node != nil {
		revision, err := ParseRevision(node.Value)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", node.Line, err)
		}
		file.Revision = &revision
		delete(entries, "revision")
	}
	if node := entries["namespace"]; node != nil {
		if file.Namespace = node.Value; node.Value == "" {
			return nil, fmt.Errorf("line %d: namespace needs one name", node.Line)
		}
		delete(entries, "namespace")
	}
	if node := entries["namespaces"]; node != nil {
		if err := file.addNamespaces(node); err != nil {
			return nil, err
		}
		if delete(entries, "namespaces"); len(entries) == 0 && len(file.Settings) > 0 {
			return file, nil
		}
	}
	return file, file.addSettings("", entries)
}

func (f *File) addNamespaces(node *yaml.Node) error {
	namespaces, err := yamlfile.Mapping(node, strings.TrimSpace)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(namespaces)) {
		entries, err := yamlfile.Mapping(namespaces[name], yamlfile.Name)
		if err == nil {
			err = f.addSettings(name+"/", entries)
		}
		if err != nil {
			return fmt.Errorf("namespace %s: %w", name, err)
		}
	}
	return nil
}

// addSettings takes entries that are settings, or have them under "settings:".
func (f *File) addSettings(prefix string, entries map[string]*yaml.Node) (err error) {
	if node := entries["settings"]; node != nil {
		if delete(entries, "settings"); len(entries) > 0 {
			name := slices.Min(slices.Collect(maps.Keys(entries)))
			return fmt.Errorf("line %d: %s is outside \"settings:\"; indent it to put it inside", entries[name].Line, name)
		}
		if yamlfile.IsNull(node) {
			return errEmpty
		}
		if entries, err = yamlfile.Mapping(node, yamlfile.Name); err != nil {
			return err
		}
	} else if len(entries) == 0 {
		return errEmpty
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		node := entries[name]
		if node.Kind != yaml.ScalarNode || yamlfile.IsNull(node) {
			return fmt.Errorf("line %d: %s needs one value; leave it out for its default", node.Line, name)
		}
		f.Settings[prefix+name] = strings.TrimSpace(node.Value)
	}
	return nil
}

// errEmpty keeps a file that was cut short from resetting every setting.
var errEmpty = errors.New(`it has no settings; to return them all to their defaults, write "settings: {}"`)

// ParseRevision reads the number of a revision.
func ParseRevision(text string) (int64, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 63)
	if err != nil {
		return 0, fmt.Errorf("a revision is a number from 'rcctl config history', not %q", text)
	}
	return int64(n), nil
}
