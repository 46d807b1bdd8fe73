package migrate

import (
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

func TestOnlyTheNamespaceOfAnEndedRuleLosesPlainWrites(t *testing.T) {
	t.Parallel()
	plain := map[string]bool{}
	s := New(Config{Redis: gatewaytest.Intercept{Store: gatewaytest.Memory(t), Before: func(b *store.Batch) bool {
		plain[b.Namespace] = b.PlainWrites
		return true
	}}})
	s.Apply(map[string]Order{store.DefaultNamespace: {ID: "1", Stage: Sharing}})
	s.Apply(nil)
	for namespace, want := range map[string]bool{"": false, "other": true} {
		run(s, store.Batch{Terms: store.Terms{Namespace: namespace, PlainWrites: true}}, set("k", "v"))
		must.Be(t, "plain writes in "+namespace, plain[namespace], want)
	}
}
