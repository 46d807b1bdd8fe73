// Package settingsfile reads and writes the YAML of `config export` and
// `config apply`. It knows the file's shape, and leaves the names and values of
// settings for the gateway to judge.
//
//	revision: 7
//	settings:
//	  max_connections: 1000
package settingsfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// File is a parsed file.
type File struct {
	// Revision is the one that the file was exported at, or nil.
	Revision *int64
	// Settings holds values as written, by names in lower case.
	Settings map[string]string
}

// Parse reads a file. The settings may also stand at the top, without "settings:".
func Parse(text string) (*File, error) {
	root, err := onlyDocument(text)
	if err != nil {
		return nil, err
	}
	entries, err := mapping(root)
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
	if node := entries["settings"]; node != nil {
		if delete(entries, "settings"); len(entries) > 0 {
			name := slices.Min(slices.Collect(maps.Keys(entries)))
			return nil, fmt.Errorf("line %d: %s is outside \"settings:\"; indent it to put it inside", entries[name].Line, name)
		}
		if node.ShortTag() == "!!null" {
			return nil, errEmpty
		}
		if entries, err = mapping(node); err != nil {
			return nil, err
		}
	} else if len(entries) == 0 {
		return nil, errEmpty
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		node := entries[name]
		if node.Kind != yaml.ScalarNode || node.ShortTag() == "!!null" {
			return nil, fmt.Errorf("line %d: %s needs one value; leave it out for its default", node.Line, name)
		}
		file.Settings[name] = strings.TrimSpace(node.Value)
	}
	return file, nil
}

// errEmpty keeps a file that was cut short from resetting every setting.
var errEmpty = errors.New(`it has no settings; to return them all to their defaults, write "settings: {}"`)

// onlyDocument refuses a second document, whose settings would be lost unseen.
func onlyDocument(text string) (*yaml.Node, error) {
	// Web pages and word processors indent with no-break spaces, and editors
	// with tabs. No name or value holds either.
	text = strings.NewReplacer("\u00a0", " ", "\t", "  ").Replace(text)
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errEmpty
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("it is not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))
		case doc.Content[0].ShortTag() == "!!null":
		case root != nil:
			return nil, fmt.Errorf("line %d: a second document starts here; keep the settings in one", doc.Line)
		default:
			root = doc.Content[0]
		}
	}
}

// mapping returns the values of node by their keys, in one spelling.
func mapping(node *yaml.Node) (map[string]*yaml.Node, error) {
	if node.Kind != yaml.MappingNode {
		return nil, fmt.Errorf(`line %d: expected lines of "name: value", as 'rcctl config export' writes them`, node.Line)
	}
	entries := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(pair[0].Value)), "-", "_")
		if entries[name] != nil {
			return nil, fmt.Errorf("line %d: %s is given twice", pair[0].Line, name)
		}
		entries[name] = cmp.Or(pair[1].Alias, pair[1])
	}
	return entries, nil
}

// ParseRevision reads the number of a revision.
func ParseRevision(text string) (int64, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 63)
	if err != nil {
		return 0, fmt.Errorf("a revision is a number from 'rcctl config history', not %q", text)
	}
	return int64(n), nil
}

// Export is a file's content, for encoding as JSON.
type Export struct {
	Revision int64                      `json:"revision"`
	Settings map[string]json.RawMessage `json:"settings"`
}

// Document returns config as an Export, which Parse reads too.
func Document(config *adminv1.GetConfigResponse) Export {
	doc := Export{config.GetRevision(), map[string]json.RawMessage{}}
	for _, s := range config.GetSettings() {
		// Numbers and booleans stand bare.
		value := []byte(s.GetValue())
		if !json.Valid(value) {
			value, _ = json.Marshal(s.GetValue())
		}
		doc.Settings[s.GetName()] = value
	}
	return doc
}

// Format writes config as a file, with a comment on each setting.
func Format(config *adminv1.GetConfigResponse) ([]byte, error) {
	scalar := func(value, comment string) *yaml.Node {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: value, HeadComment: comment}
	}
	settings := &yaml.Node{Kind: yaml.MappingNode}
	for _, s := range config.GetSettings() {
		comment := fmt.Sprintf("%s. Default: %s", strings.TrimSuffix(s.GetDescription(), "."), s.GetDefaultValue())
		settings.Content = append(settings.Content, scalar(s.GetName(), comment), scalar(s.GetValue(), ""))
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := encoder.Encode(&yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{
		scalar("revision", "'rcctl config apply' refuses this file once someone else changes the settings."),
		scalar(fmt.Sprint(config.GetRevision()), ""),
		scalar("settings", ""), settings,
	}})
	return out.Bytes(), err
}
