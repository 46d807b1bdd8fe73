package subdoc

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/store"
)

// The operations on the whole body, which need not be JSON.
const (
	GetBody    Op = 0x00
	SetBody    Op = 0x01
	DeleteItem Op = 0x04
)

// The statuses of a whole Call.
const (
	Unsupported      Status = 0x83
	BadAttribute     Status = 0x87
	BadCombination   Status = 0xcb
	SpecFailed       Status = 0xcc // the reply says which
	BadFlags         Status = 0xce
	UnknownVirtual   Status = 0xd1
	VirtualIsFixed   Status = 0xd2
	AttributeTooLate Status = 0xd4
)

// The flags of a spec.
const (
	makeParents  = 0x01
	inAttributes = 0x04
	expandMacros = 0x10
)

const (
	maxSpecs         = 16
	maxAttributeName = 15
)

// Item is what a Call reads and edits.
type Item struct {
	Body string
	// Attributes is a JSON object, or empty if there are none.
	Attributes          string
	Flags               uint32
	CAS                 uint64
	ExpiresAt, Modified int64 // Unix time
}

// Call is the specs of one request, which take effect together.
type Call struct {
	// Needs are the options of the read that gives the parts of an Item that it looks at.
	Needs store.Option
	specs []part
}

// part is a Spec, and the text that its path leads into.
type part struct {
	Spec
	attribute string // the first step of the path, if it names one
}

// Parse reads the specs of a multi-lookup, or else of a multi-mutation. The Call
// refers to list.
func Parse(list string, edits bool) (c Call, _ Status) {
	for list != "" {
		p, flags, rest, ok := cutSpec(list, edits)
		if !ok {
			return c, Invalid
		}
		if status := c.add(p, flags, edits); status != OK {
			return c, status
		}
		list = rest
	}
	if len(c.specs) == 0 {
		return c, Invalid
	}
	return c, OK
}

func cutSpec(list string, edits bool) (p part, flags uint8, rest string, ok bool) {
	header, valueSize := 4, 0
	if edits {
		header = 8
	}
	if len(list) < header {
		return p, 0, "", false
	}
	if edits {
		valueSize = int(binary.BigEndian.Uint32([]byte(list[4:8])))
	}
	valueAt := header + int(binary.BigEndian.Uint16([]byte(list[2:4])))
	if valueAt+valueSize > len(list) {
		return p, 0, "", false
	}
	p.Spec = Spec{Op: Op(list[0]), Path: list[header:valueAt], Value: list[valueAt:][:valueSize], MakeParents: list[1]&makeParents != 0}
	return p, list[1], list[valueAt+valueSize:], true
}

func (o Op) reads() bool   { return o == GetBody || o == Get || o == Exists || o == Count }
func (o Op) whole() bool   { return o == GetBody || o == SetBody || o == DeleteItem }
func (o Op) extends() bool { return o == Append || o == Prepend || o == AddUnique }
func (o Op) known() bool   { return o.whole() || Get <= o && o <= Counter || o == Count }

func (c *Call) add(p part, flags uint8, edits bool) Status {
	afterBody := len(c.specs) > 0 && c.specs[len(c.specs)-1].attribute == ""
	switch {
	case len(c.specs) == maxSpecs, !p.Op.known(), p.Op.reads() == edits:
		return BadCombination
	case flags&^(makeParents|inAttributes|expandMacros) != 0, p.Op.whole() && (p.Path != "" || flags&inAttributes != 0):
		return Invalid
	case flags&(expandMacros|inAttributes) == expandMacros:
		return BadFlags
	case flags&expandMacros != 0:
		return Unsupported // A macro needs the CAS before the store has picked it.
	case flags&inAttributes == 0:
		if afterBody && (p.Op == DeleteItem || c.specs[len(c.specs)-1].Op == DeleteItem) {
			return BadCombination
		}
		c.Needs |= store.WantValue
	case afterBody:
		return AttributeTooLate
	default:
		if status := c.addAttribute(&p, edits); status != OK {
			return status
		}
	}
	c.specs = append(c.specs, p)
	return OK
}

func (c *Call) addAttribute(p *part, edits bool) Status {
	p.attribute = p.Path
	if end := strings.IndexAny(p.Path, ".["); end >= 0 {
		p.attribute = p.Path[:end]
	}
	switch {
	case p.attribute == "" || len(p.attribute) > maxAttributeName:
		return BadAttribute
	case p.attribute[0] == '$' && edits:
		return VirtualIsFixed
	case p.attribute[0] != '$', p.attribute == contents:
		c.Needs |= store.WantValue | store.Attributes
	case p.attribute == vbucket:
	case p.attribute != description:
		return UnknownVirtual
	case p.Path == description+".exptime", p.Path == description+".flags":
		c.Needs |= store.WantTTL
	default:
		c.Needs |= store.WantValue | store.WantTTL | store.WantAccess | store.NoBump
	}
	return OK
}

// documents opens each text of an item once, when a spec first needs it.
type documents struct {
	item             *Item
	body, attributes *Document
}

func (d *documents) of(p part) *Document {
	switch {
	case p.attribute == "":
		if d.body == nil {
			d.body = Open(d.item.Body)
		}
		return d.body
	case p.attribute[0] == '$':
		return Open(d.item.virtual(p.attribute))
	case d.attributes == nil:
		d.attributes = Open(cmp.Or(d.item.Attributes, "{}"))
	}
	return d.attributes
}

// Answer is what one lookup has found.
type Answer struct {
	Status Status
	Value  string
}

// Answers are those of a multi-lookup. They refer to the Item.
type Answers []Answer

// Look runs the specs of a multi-lookup.
func (c *Call) Look(item *Item) Answers {
	texts, answers := documents{item: item}, make(Answers, len(c.specs))
	for i, p := range c.specs {
		if p.Op == GetBody {
			answers[i].Value = item.Body
		} else {
			answers[i].Value, answers[i].Status = texts.of(p).Apply(p.Spec)
		}
	}
	return answers
}

// Size is the length of the Reply.
func (all Answers) Size() (n int) {
	for _, a := range all {
		n += 6 + len(a.Value)
	}
	return n
}

// Reply returns the body and the status of the reply to a multi-lookup.
func (all Answers) Reply() (body []byte, status Status) {
	body = make([]byte, 0, all.Size())
	for _, a := range all {
		if body = a.appendTo(body); a.Status != OK {
			status = SpecFailed
		}
	}
	return body, status
}

func (a Answer) appendTo(body []byte) []byte {
	body = binary.BigEndian.AppendUint16(body, uint16(a.Status))
	return append(binary.BigEndian.AppendUint32(body, uint32(len(a.Value))), a.Value...)
}

// Deletes reports whether the item is to be removed once Edit has succeeded.
func (c *Call) Deletes() bool { return c.specs[len(c.specs)-1].Op == DeleteItem }

// Blank is the item that a multi-mutation starts from if it creates one. Its
// first spec on the body says whether that is an array.
func (c *Call) Blank() Item {
	if i := slices.IndexFunc(c.specs, func(p part) bool { return p.attribute == "" }); i >= 0 {
		if first := c.specs[i]; first.Path == "" && first.Op.extends() || strings.HasPrefix(first.Path, "[") {
			return Item{Body: "[]"}
		}
	}
	return Item{Body: "{}"}
}

// Edit runs the specs of a multi-mutation, and returns the body and the status of
// the reply. Unless that is OK, item must not be stored. With creating, which the
// request says whether or not there is an item, every spec makes its parents.
func (c *Call) Edit(item *Item, creating bool) (body []byte, _ Status) {
	texts := documents{item: item}
	for i, p := range c.specs {
		if p.Op.whole() {
			item.Body, texts.body = p.Value, nil
			continue
		}
		p.MakeParents = p.MakeParents || creating
		switch result, status := texts.of(p).Apply(p.Spec); {
		case status != OK:
			return binary.BigEndian.AppendUint16([]byte{byte(i)}, uint16(status)), SpecFailed
		case result != "":
			body = Answer{Value: result}.appendTo(append(body, byte(i)))
		}
	}
	if texts.body != nil {
		item.Body = texts.body.Text()
	}
	if texts.attributes != nil {
		if item.Attributes = texts.attributes.Text(); strings.Trim(item.Attributes, "{}"+whiteSpace) == "" {
			item.Attributes = ""
		}
	}
	return body, OK
}
