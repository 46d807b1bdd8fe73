package migrate

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"testing"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// The sums are of where the second release put the test's keys.
func TestAStoredPlanPlacesKeysAsItDid(t *testing.T) {
	const stored = `{"servers":[{"addr":"cache1:11211","weight":2,"ip":"10.0.0.1","dialects":["meta","binary"]},
		{"addr":"10.0.0.2:11212","name":"b","dialects":["binary"]},{"addr":"10.0.0.3:11211","dialects":["text"]}],
		"placement":%q,"strip_prefix":"YXBwOg==","max_ttl":3600}`
	for scheme, want := range map[string]uint32{
		"libmemcached":                       0x0f104540,
		"libmemcached-consistent":            0xe523b5af,
		"libmemcached-ketama":                0x56a8e940,
		"twemproxy-ketama":                   0xa096525a,
		"twemproxy-modula":                   0x635149fc,
		"spymemcached":                       0xbf5fd3e7,
		"spymemcached-ketama":                0x21bbcd66,
		"dalli":                              0x3562b0ae,
		"pymemcache":                         0xde17a6d0,
		"pymemcache-bytes":                   0x37869c08,
		"gomemcache":                         0xf93daf1e,
		"python-memcached":                   0x065ca0b0,
		"memjs":                              0x77e0a870,
		"twemproxy-ketama-md5":               0x56a8e940,
		"twemproxy-modula-md5":               0x34d76ba7,
		"twemproxy-ketama-crc32a":            0xf554890f,
		"twemproxy-modula-crc32a":            0x95390665,
		"twemproxy-ketama-one_at_a_time":     0xc44fdd01,
		"twemproxy-modula-one_at_a_time":     0x1996309a,
		"twemproxy-ketama-arm":               0x43412cf4,
		"twemproxy-modula-arm":               0x635149fc,
		"twemproxy-ketama-one_at_a_time-arm": 0xeb91be24,
		"twemproxy-modula-one_at_a_time-arm": 0x8ef2c217,
		"twemproxy-modula-crc32":             0xc3f534d5,
		"libmemcached-arm":                   0xa088c04a,
		"libmemcached-consistent-arm":        0x785dafdc,
	} {
		var plan Plan
		must.Succeed(t, json.Unmarshal(fmt.Appendf(nil, stored, scheme), &plan))
		must.Succeed(t, plan.Check())
		place, err := plan.placement()
		must.Succeed(t, err)
		var servers []byte
		for i := range 2000 {
			servers = append(servers, byte(place.Place(fmt.Appendf(nil, "app:{%d}ü", i))))
		}
		if crc32.ChecksumIEEE(servers) != want {
			t.Errorf("%s places keys elsewhere", scheme)
		}
	}
}

func TestAPlanWithGroupsNamesNoSchemeThatAnOlderNodeKnows(t *testing.T) {
	rules := placement.Rules{Scheme: "dalli", Groups: []placement.Group{{Prefix: "go:", Scheme: "gomemcache"}}}
	plan := Plan{}.Following(placement.Match{Rules: rules})
	if _, err := placement.ParseRules([]string{string(plan.Scheme)}, nil); err == nil || !rules.Within(plan.Rules()) {
		t.Errorf("the plan is %+v", plan)
	}
}

func TestAStoredPlanKeepsItsReplicas(t *testing.T) {
	var plan Plan
	must.Succeed(t, json.Unmarshal([]byte(`{"servers":[{"addr":"a:1","dialects":["text"]}],"placement":"partly:dalli","replicated":["c2Vzczo="]}`), &plan))
	must.Succeed(t, plan.Check())
	must.Equal(t, fmt.Sprintf("%s", plan.Replicated), "[sess:]")
}
