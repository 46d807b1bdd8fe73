package store

import "testing"

func TestPrefixOf(t *testing.T) {
	for key, want := range map[string]string{
		"user:ann:name": "user:", "memc.sess.key.a1-b": "memc.sess.key.", ":1:django.contrib.sessions.cache9x": ":1:django.contrib.sessions.",
		":1:page:7": ":1:page:", ":1:plain": ":1:", ":": ":", "item_7_name": "item_", "plain": "", "": "",
	} {
		if got := string(PrefixOf([]byte(key))); got != want {
			t.Errorf("the prefix of %q is %q, want %q", key, got, want)
		}
	}
}
