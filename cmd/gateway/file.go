package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/internal/yamlfile"
	"github.com/redcouch/redcouch/store"
)

// configFile is the file of --config. Its keys are the flags' names, beside
// "settings" and "namespaces". A namespace has "settings" and the flags that take NS=.
type configFile struct {
	path string
	// Both have NAME or NAMESPACE/NAME for their keys.
	flags    map[string]entry
	settings map[string]string
}

// entry is a flag as the file gives it.
type entry struct {
	flag, namespace string
	values          []string
	line            int
}

func (c *configFile) load(all *pflag.FlagSet, read func(path string) (string, error)) error {
	text, err := read(c.path)
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	c.flags, c.settings = map[string]entry{}, map[string]string{}
	root, err := yamlfile.Document(text)
	if err == nil {
		err = c.readBlock(all, "", root)
	}
	if err == nil {
		err = c.setFlags(all)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.path, err)
	}
	return nil
}

// each visits a mapping in the order of its lines. A key with nothing under it is
// refused, since that is how a file looks that was cut short.
func each(node *yaml.Node, spell func(string) string, visit func(name string, value *yaml.Node) error) error {
	entries, err := yamlfile.Mapping(node, spell)
	if err != nil {
		return err
	}
	for _, name := range slices.SortedFunc(maps.Keys(entries), func(a, b string) int { return entries[a].Line - entries[b].Line }) {
		if yamlfile.IsNull(entries[name]) {
			return fmt.Errorf("line %d: %.100q has no value; give it one, or leave it out", entries[name].Line, name)
		}
		if err := visit(name, entries[name]); err != nil {
			return err
		}
	}
	return nil
}

// readBlock reads a namespace's keys, or with "" those at the top.
func (c *configFile) readBlock(all *pflag.FlagSet, namespace string, block *yaml.Node) error {
	scope := strings.TrimPrefix(namespace+"/", "/")
	return each(block, yamlfile.Name, func(name string, value *yaml.Node) error {
		switch {
		case name == "settings":
			return each(value, yamlfile.Name, func(name string, value *yaml.Node) error {
				c.settings[scope+name] = value.Value
				if value.Kind != yaml.ScalarNode {
					return fmt.Errorf("line %d: %.100q takes one value", value.Line, name)
				}
				return atLine(value, admin.CheckSetting(scope+name, value.Value))
			})
		case name == "namespaces" && namespace == "":
			return each(value, strings.TrimSpace, func(name string, block *yaml.Node) error {
				if !store.ValidNamespace(name) {
					return fmt.Errorf("line %d: %.100q is no name for a namespace: use 1 to 100 letters, digits and _ . %% -", block.Line, name)
				}
				return c.readBlock(all, name, block)
			})
		}
		e, err := readFlag(all, namespace, strings.ReplaceAll(name, "_", "-"), value)
		c.flags[scope+e.flag] = e
		return atLine(value, err)
	})
}

func atLine(node *yaml.Node, err error) error {
	if err != nil {
		return fmt.Errorf("line %d: %w", node.Line, err)
	}
	return nil
}

func readFlag(all *pflag.FlagSet, namespace, name string, value *yaml.Node) (entry, error) {
	e, f := entry{flag: name, namespace: namespace, line: value.Line}, all.Lookup(name)
	switch {
	case f == nil && slices.Contains(admin.SettingNames(), yamlfile.Name(name)):
		return e, fmt.Errorf(`%s is a setting; indent it under "settings:"`, yamlfile.Name(name))
	case f == nil || slices.Contains([]string{"config", "check", "version"}, name):
		return e, fmt.Errorf("the key %.100q is unknown; the keys are the flags in --help, settings and namespaces", name)
	case namespace != "" && f.Annotations[takesNamespace] == nil:
		return e, fmt.Errorf("%s is for the whole gateway; move it to the top of the file", name)
	case namespace == "" && f.Changed:
		return e, fmt.Errorf("%s is on the command line too; keep one of them", name)
	}
	items := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		items = value.Content
	}
	for _, item := range items {
		if item = cmp.Or(item.Alias, item); item.Kind != yaml.ScalarNode || strings.TrimSpace(item.Value) == "" {
			return e, fmt.Errorf("%s needs a value; quote one that has a colon and a space, or starts with [", name)
		}
		e.values = append(e.values, item.Value)
	}
	switch joined := strings.Join(e.values, ","); {
	case len(items) == 0:
		return e, fmt.Errorf("%s is an empty list; leave it out", name)
	case f.Value.Type() == "stringSlice":
		e.values = strings.Split(joined, ",")
	case len(items) > 1 && !strings.Contains(f.Usage, "`URLS`"):
		return e, fmt.Errorf("%s takes one value", name)
	case f.Value.Type() == "bool":
		var on bool // YAML has more words for it than a flag.
		err := items[0].Decode(&on)
		e.values = []string{fmt.Sprint(on)}
		if err != nil {
			e.values[0] = joined
		}
	default:
		e.values = []string{joined}
	}
	return e, nil
}

func (c *configFile) inOrder() []entry {
	return slices.SortedFunc(maps.Values(c.flags), func(a, b entry) int { return cmp.Or(a.line-b.line, strings.Compare(a.flag, b.flag)) })
}

func (c *configFile) setFlags(all *pflag.FlagSet) error {
	for _, e := range c.inOrder() {
		for _, value := range e.values {
			if e.namespace != "" {
				value = e.namespace + "=" + strings.TrimSpace(value)
			}
			err := setFlag(all, e.flag, value)
			if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
				err = fmt.Errorf("%s: %w", e.flag, invalid.Unwrap()) // The value may hold a password.
			}
			if err != nil {
				return fmt.Errorf("line %d: %w", e.line, err)
			}
		}
	}
	return nil
}

var flagInMessage = regexp.MustCompile(`--([a-z-]*[a-z])`)

// locate adds a line to an error that names a flag of the file.
func (c *configFile) locate(err error) error {
	if err == nil {
		return nil
	}
	message := err.Error()
	quotes := func(e entry) bool {
		return slices.ContainsFunc(e.values, func(v string) bool { return strings.Contains(message, v) }) ||
			e.namespace != "" && strings.Contains(message, e.namespace+"=")
	}
	for _, named := range flagInMessage.FindAllStringSubmatch(message, -1) {
		given := slices.DeleteFunc(c.inOrder(), func(e entry) bool {
			return e.flag != named[1] && (!strings.Contains(message, named[0]+"-*") || !strings.HasPrefix(e.flag, named[1]))
		})
		if len(given) > 0 {
			return fmt.Errorf("%s: line %d: %w", c.path, given[max(slices.IndexFunc(given, quotes), 0)].line, err)
		}
	}
	return err
}
