package importing

import (
	"slices"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestImportFromAndIntoCompactItems(t *testing.T) {
	t.Parallel()
	start, source, destination := time.Now(), harness.StartRedis(t), harness.StartRedis(t)
	from, to := startGateway(t, "--redis", source.URL()), startGateway(t, "--redis", destination.URL())
	hashes, compact := numbered("h:", 0, 100), slices.Concat(numbered("s:", 0, 300), numbered("{tag}:", 0, 10))
	for i := range 4 { // more than one batch holds
		compact[i].Value = slices.Repeat([]byte{byte(i)}, 600_000)
	}
	apply(t, from.Addr, client.Set, hashes)
	from.Rcctl(t, "", "config", "set", "value_encoding=compact", "hash_tags=false")
	to.Rcctl(t, "", "config", "set", "value_encoding=compact")
	apply(t, from.Addr, client.Set, compact)
	const stale = "\xfcR\x02\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01old"
	must.Succeed(t, source.Client.MSet(t.Context(), "rc:stale", stale, "rc:future", "\xfcR\x7f").Err())

	o := runImport(t, to.Addr, source.URL())
	o.want(t, counts{Copied: len(hashes) + len(compact), Gone: 1, Failed: 1})
	o.wantRefusal(t, 1, "newer format")
	verify(t, to.Addr, slices.Concat(hashes, compact), start)
	wantAbsent(t, to.Addr, "stale", "future")
	if kind := destination.Client.Type(t.Context(), "rc:h:1").Val(); kind != "string" {
		t.Errorf("an imported item is a %s", kind)
	}
}
