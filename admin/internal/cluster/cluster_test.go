package cluster

import (
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

// A field that was renamed or dropped would decode without an error.
func TestEveryFieldOfFormat1IsKept(t *testing.T) {
	keepsEveryField(t, "../../../integration/control/testdata/format1/etcd.json")
	keepsEveryField(t, "testdata/later-keys.json")  // What came after the first release.
	keepsEveryField(t, "testdata/origin-keys.json") // What came after the second.
	keepsEveryField(t, "testdata/returning-keys.json")
	keepsEveryField(t, "testdata/sharing-keys.json")
	keepsEveryField(t, "testdata/clients-keys.json")
}

func keepsEveryField(t *testing.T, fixture string) {
	t.Helper()
	data, err := os.ReadFile(fixture)
	must.Succeed(t, err)
	var keys map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(data, &keys))
	for path, value := range keys {
		r, err := decodeKey(strings.TrimPrefix(path, "/redcouch/fixture/"+layout), value)
		must.Succeed(t, err)
		if got := encode(r); got != string(value) {
			t.Errorf("%s:\n got %s\nwant %s", path, got, value)
		}
	}
}

func TestNextVersion(t *testing.T) {
	year := func(n int) time.Time { return time.Date(n, 1, 1, 0, 0, 0, 0, time.UTC) }
	for _, n := range []int{1970, 2030, 2058, 2100, 9999} {
		if got := nextVersion(500_000_000, year(n)); got <= 500_000_000 || got > math.MaxInt32/2+1 {
			t.Errorf("in %d: %d", n, got)
		}
	}
	if before, after := nextVersion(0, year(2030)), nextVersion(0, year(2030).Add(time.Second)); after <= before {
		t.Errorf("with everything lost, %d follows %d", after, before)
	}
}
