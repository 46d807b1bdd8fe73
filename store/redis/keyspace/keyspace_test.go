package keyspace

import "testing"

func TestParseUndoesBefore(t *testing.T) {
	for redisKey, want := range map[string]Name{
		"rc:a":               {"default", "a", "", false},
		"rc.default/s/c:k:1": {"default", "k:1", "s/c", false},
		"rc:a:{b}":           {"default", "a:{b}", "", false},
		"rc:{} a{b}":         {"default", "a{b}", "", true},
		"rc:{} {} a":         {"default", "{} a", "", true},
		"rc:{} a":            {"default", "{} a", "", false},
		"rc.shop.eu:{} {b}":  {"shop.eu", "{b}", "", true},
	} {
		got, ok := Parse(redisKey)
		space, err := Of(want.Namespace)
		if want.Collection != "" {
			space = space.In(want.Collection)
		}
		if !ok || got != want || err != nil || space.Before([]byte(want.Key), want.Spread)+want.Key != redisKey {
			t.Errorf("%q is %+v in %+v (%v, %v)", redisKey, got, space, ok, err)
		}
	}
	for _, redisKey := range []string{"", "rc", "rc.a", "other:a", "rcx:a", "rc.default:a", "rc.a*:b", Marks + "a", ":rc:a"} {
		if got, ok := Parse(redisKey); ok {
			t.Errorf("%q is in no namespace, but gave %+v", redisKey, got)
		}
	}
}
