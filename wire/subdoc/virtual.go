package subdoc

import (
	"fmt"
	"hash/crc32"
	"math"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// The virtual attributes, which are computed and not stored.
const (
	description = "$document"
	contents    = "$XTOC"    // the names of the item's attributes
	vbucket     = "$vbucket" // has the server's clock
)

// VBucketUUID is that of every vbucket. With a zero one in a mutation token, some
// SDKs report a write as persisted without a word from the server.
const VBucketUUID = 0x726564636f756368

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// virtual returns a JSON object with one virtual attribute. An item has no sequence
// or revision number but its CAS.
func (it *Item) virtual(name string) string {
	switch name {
	case vbucket:
		return fmt.Sprintf(`{"%s":{"HLC":{"now":"%d","mode":"real"}}}`, vbucket, time.Now().Unix())
	case contents:
		var names []string
		gjson.Parse(it.Attributes).ForEach(func(key, _ gjson.Result) bool {
			names = append(names, key.Raw)
			return true
		})
		return `{"` + contents + `":[` + strings.Join(names, ",") + `]}`
	}
	return fmt.Sprintf(`{"%s":{"exptime":%d,"flags":%d%s}}`, description, min(it.ExpiresAt, math.MaxUint32), it.Flags, it.details())
}

// details are left out for a get with expiry, which is common and needs none.
func (it *Item) details() string {
	if it.Modified == 0 {
		return ""
	}
	datatype := "raw"
	if IsJSON(it.Body) {
		datatype = "json"
	}
	return fmt.Sprintf(`,"CAS":"0x%016x","vbucket_uuid":"0x%016x","seqno":"0x%016[1]x","revid":"%[1]d","value_bytes":%[3]d,`+
		`"value_crc32c":"0x%08x","datatype":["%s"],"deleted":false,"last_modified":"%d"`,
		it.CAS, uint64(VBucketUUID), len(it.Body), crc32.Checksum([]byte(it.Body), castagnoli), datatype, it.Modified)
}
