package settingsfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// Export is a file's content, for encoding as JSON.
type Export struct {
	Revision  int64  `json:"revision"`
	Namespace string `json:"namespace,omitempty"`
	section
	Namespaces map[string]section `json:"namespaces,omitempty"`
}

type section struct {
	Settings map[string]json.RawMessage `json:"settings"`
}

// byNamespace returns the namespaces' own values, under their plain names.
func byNamespace(config *adminv1.GetConfigResponse) map[string][]*adminv1.Setting {
	all := map[string][]*adminv1.Setting{}
	for _, s := range config.GetNamespaceSettings() {
		namespace, name, _ := strings.Cut(s.GetName(), "/")
		all[namespace] = append(all[namespace], &adminv1.Setting{Name: name, Value: s.GetValue()})
	}
	return all
}

// Document returns config as an Export, which Parse reads too.
func Document(config *adminv1.GetConfigResponse) Export {
	doc := Export{config.GetRevision(), config.GetNamespace(), sectionOf(config.GetSettings()), map[string]section{}}
	for namespace, settings := range byNamespace(config) {
		doc.Namespaces[namespace] = sectionOf(settings)
	}
	return doc
}

func sectionOf(settings []*adminv1.Setting) section {
	values := map[string]json.RawMessage{}
	for _, s := range settings {
		// Numbers and booleans stand bare.
		value := []byte(s.GetValue())
		if !json.Valid(value) {
			value, _ = json.Marshal(s.GetValue())
		}
		values[s.GetName()] = value
	}
	return section{values}
}

// Format writes config as a file, with a comment on each setting.
func Format(config *adminv1.GetConfigResponse) ([]byte, error) {
	root := pairs(scalar("revision", "'rcctl config apply' refuses this file once someone else changes the settings."),
		scalar(fmt.Sprint(config.GetRevision()), ""))
	if namespace := config.GetNamespace(); namespace != "" {
		root.Content = append(root.Content, scalar("namespace", ""), scalar(namespace, ""))
	}
	root.Content = append(root.Content, settingsNodes(config.GetSettings())...)
	if own := byNamespace(config); len(own) > 0 {
		namespaces := pairs()
		for _, name := range slices.Sorted(maps.Keys(own)) {
			namespaces.Content = append(namespaces.Content, scalar(name, ""), pairs(settingsNodes(own[name])...))
		}
		root.Content = append(root.Content, scalar("namespaces", ""), namespaces)
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := encoder.Encode(root)
	return out.Bytes(), err
}

// settingsNodes returns the key "settings" and its value.
func settingsNodes(settings []*adminv1.Setting) []*yaml.Node {
	values := pairs()
	for _, s := range settings {
		comment := s.GetDescription()
		if comment != "" {
			comment = fmt.Sprintf("%s. Default: %s", strings.TrimSuffix(comment, "."), s.GetDefaultValue())
		}
		values.Content = append(values.Content, scalar(s.GetName(), comment), scalar(s.GetValue(), ""))
	}
	return []*yaml.Node{scalar("settings", ""), values}
}

func scalar(value, comment string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Value: value, HeadComment: comment}
}

func pairs(content ...*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: content}
}
