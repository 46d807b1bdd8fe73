// Package yamlfile reads the YAML that operators write, and keeps each value's line
// for the messages.
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// ErrEmpty means that a file has nothing but comments.
var ErrEmpty = errors.New("it is empty")

// Document returns the file's only document. What a second one says would be lost unseen.
func Document(text string) (*yaml.Node, error) {
	// Web pages and word processors indent with no-break spaces, and editors
	// with tabs. No name or value holds either.
	text = strings.NewReplacer("\u00a0", " ", "\t", "  ").Replace(text)
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, ErrEmpty
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("it is not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))
		case IsNull(doc.Content[0]):
		case root != nil:
			return nil, fmt.Errorf("line %d: a second document starts here; keep the settings in one", doc.Line)
		default:
			root = doc.Content[0]
		}
	}
}

// IsNull reports whether a key has nothing after it.
func IsNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// Name spells a key in one way, whatever its case, and with - or _.
func Name(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "-", "_")
}

// Mapping returns the values of node by their keys, as spell writes those.
func Mapping(node *yaml.Node, spell func(string) string) (map[string]*yaml.Node, error) {
	if node.Kind != yaml.MappingNode {
		return nil, fmt.Errorf(`line %d: expected lines of "name: value"`, node.Line)
	}
	entries := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := spell(pair[0].Value)
		if entries[name] != nil {
			return nil, fmt.Errorf("line %d: %s is given twice", pair[0].Line, name)
		}
		entries[name] = cmp.Or(pair[1].Alias, pair[1])
	}
	return entries, nil
}
