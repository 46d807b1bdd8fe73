package subdoc_test

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/wire/subdoc"
)

// Whatever the specs are, an edit leaves JSON as JSON unless it replaces the body.
func FuzzCall(f *testing.F) {
	f.Add(packet.LookupSpec(0xc5, 4, "$document") + packet.LookupSpec(0xd2, 4, "$XTOC") + packet.LookupSpec(0, 0, ""))
	f.Add(packet.EditSpec(0xc9, 4, "x", "") + packet.EditSpec(0xcb, 1, "b.c", "1,2"))
	f.Add("\xc8\x00\x00\x01\xff\xff\xff\xffa")
	f.Fuzz(func(t *testing.T, list string) {
		item := subdoc.Item{Body: `{"a":[1]}`, Attributes: `{"x":{"y":2}}`, Modified: 1}
		if call, status := subdoc.Parse(list, false); status == subdoc.OK {
			answers := call.Look(&item)
			if reply, _ := answers.Reply(); len(reply) != answers.Size() {
				t.Errorf("a reply of %d bytes was said to have %d", len(reply), answers.Size())
			}
		}
		if call, status := subdoc.Parse(list, true); status == subdoc.OK {
			call.Edit(&item, false)
			if item.Attributes != "" && !subdoc.IsJSON(item.Attributes) || !subdoc.IsJSON(item.Body) && !strings.Contains(list, item.Body) {
				t.Errorf("got %+v", item)
			}
		}
	})
}
