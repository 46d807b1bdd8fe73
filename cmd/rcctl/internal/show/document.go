package show

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"sigs.k8s.io/yaml"
)

// JSON encodes v on one line, or indented. v is what encoding/json takes, or a
// message of the admin API.
//
// A message is not given in protobuf's own JSON, which quotes 64-bit numbers
// and leaves out zeroes. Here every field is present, numbers are numbers, an
// enum is its short name in lower case, a duration is a number under
// NAME_seconds, a time is in RFC 3339, and bytes are escaped as by Key.
func JSON(v any, indent bool) ([]byte, error) {
	if m, ok := v.(proto.Message); ok {
		v = Message(m)
	}
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	if indent {
		enc.SetIndent("", "  ")
	}
	if err := enc.Encode(v); err != nil {
		return nil, err
	}
	// JSON allows DEL and the C1 controls in a string, and terminals obey them.
	out := make([]byte, 0, buf.Len())
	for _, r := range buf.String() {
		if r > '~' && r <= 0xffff && !unicode.IsPrint(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = append(out, string(r)...)
		}
	}
	return out, nil
}

// YAML encodes the document that JSON does.
func YAML(v any) ([]byte, error) {
	doc, err := JSON(v, false)
	if err != nil {
		return nil, err
	}
	return yaml.JSONToYAML(doc)
}

// Message lets m be part of a larger document, in the form that JSON gives it.
func Message(m proto.Message) json.Marshaler { return members(m.ProtoReflect()) }

// MessageWith is Message with one more member.
func MessageWith(m proto.Message, name string, value any) json.Marshaler {
	return append(members(m.ProtoReflect()), member{name, value})
}

// Enum is the short name of e: "serving" for NODE_STATE_SERVING.
func Enum(e protoreflect.Enum) string { return enumName(e.Descriptor(), e.Number()) }

func enumName(d protoreflect.EnumDescriptor, n protoreflect.EnumNumber) string {
	value := d.Values().ByNumber(n)
	if value == nil || n == 0 {
		return "unknown"
	}
	prefix := strings.TrimSuffix(string(d.Values().ByNumber(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}

// object is a JSON object that keeps its members in order.
type object []member

type member struct {
	name  string
	value any
}

// MarshalJSON implements json.Marshaler.
func (o object) MarshalJSON() ([]byte, error) {
	parts := make([][]byte, len(o))
	for i, m := range o {
		value, err := JSON(m.value, false)
		if err != nil {
			return nil, err
		}
		parts[i] = fmt.Appendf(nil, "%q:%s", m.name, value)
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(parts, []byte(","))), nil
}

func message(m protoreflect.Message) any {
	if !m.IsValid() {
		return nil
	}
	switch known := m.Interface().(type) {
	case *timestamppb.Timestamp:
		return known.AsTime()
	case *durationpb.Duration:
		return known.AsDuration().Seconds()
	}
	return members(m)
}

func members(m protoreflect.Message) object {
	fields := m.Descriptor().Fields()
	o := make(object, fields.Len())
	for i := range o {
		f := fields.Get(i)
		o[i] = member{string(f.Name()), field(f, m.Get(f))}
		if f.Message() != nil && f.Message().FullName() == "google.protobuf.Duration" {
			o[i].name += "_seconds"
		}
	}
	return o
}

func field(f protoreflect.FieldDescriptor, v protoreflect.Value) any {
	switch {
	case f.IsList():
		list := make([]any, v.List().Len())
		for i := range list {
			list[i] = single(f, v.List().Get(i))
		}
		return list
	case f.IsMap():
		entries := map[string]any{}
		v.Map().Range(func(k protoreflect.MapKey, v protoreflect.Value) bool {
			entries[k.String()] = single(f.MapValue(), v)
			return true
		})
		return entries
	}
	return single(f, v)
}

func single(f protoreflect.FieldDescriptor, v protoreflect.Value) any {
	switch f.Kind() {
	case protoreflect.MessageKind:
		return message(v.Message())
	case protoreflect.EnumKind:
		return enumName(f.Enum(), v.Enum())
	case protoreflect.BytesKind:
		return Key(v.Bytes())
	default:
		return v.Interface()
	}
}
