package observe

import (
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
)

func TestRepeatedFlushesAreCountedInTheAuditTrail(t *testing.T) {
	var out strings.Builder
	var audit FlushAudit
	log, now := hclog.New(&hclog.LoggerOptions{Output: &out}), time.Now()
	for range 1000 {
		audit.Record(log, "ann", "shop", "here", 0, now)
	}
	audit.Record(log, "bob", "shop", "there", 60, now)
	audit.Record(log, "ann", "shop", "here", 0, now.Add(auditPeriod))
	for line, want := range map[string]int{
		"client=ann@here namespace=shop delay=0\n":              auditedFlushes,
		"client=bob@there namespace=shop delay=60\n":            1,
		"client=ann@here namespace=shop delay=0 unlogged=990\n": 1,
	} {
		if got := strings.Count(out.String(), line); got != want {
			t.Errorf("%d lines of %q, want %d", got, line, want)
		}
	}
}
