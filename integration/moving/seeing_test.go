package moving

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestConvertChangesOnlyTheEncoding(t *testing.T) {
	t.Parallel()
	a, r, _ := startSharing(t, sharedEtcd)
	c := a.dial()
	fill(c, "page:", 300)
	large := strings.Repeat("x", 3000)
	c.Expect("set user:1 7 4000000000 3000\r\n"+large+"\r\nmd page:1 I\r\nset hits:a 0 0 1\r\n1\r\n", "STORED\r\nHD\r\nSTORED\r\n")
	a.do("share add hits: --as count:")
	a.do("inspect hits:a", "shared", "count:a")
	const look = "mg user:1 v f c\r\nme page:1\r\nmg page:2 v f c t\r\n"
	idle := regexp.MustCompile(`la=\d+`)
	before := idle.ReplaceAllString(a.dial().Exchange(look), "")

	for _, encoding := range []string{"raw", "hex", "compact"} {
		a.do("config set value_encoding " + encoding)
		a.do("convert", "Converted 301 items to "+encoding)
		a.do("inspect user:1 -o json", `"flags":7`, fmt.Sprintf(`"encoding":%q`, encoding), `"redis_key":"rc:user:1"`)
		a.do("keys --summary -o json",
			fmt.Sprintf(`{"prefix":"page:","items":300,"bytes":300,"encodings":{%q:300},"flags":{"0":300},`, encoding),
			`{"prefix":"hits:","items":1,"bytes":1,"encodings":{"shared":1},"flags":{"0":1},`)
		if after := idle.ReplaceAllString(a.dial().Exchange(look), ""); after != before {
			t.Fatalf("as %s the items are\n%.200q, and they were\n%.200q", encoding, after, before)
		}
		if ends := r.ExpireTime(t.Context(), "rc:user:1").Val().Seconds(); ends < 4e9-5 || ends > 4e9+5 {
			t.Fatalf("as %s the item ends at %.0f", encoding, ends)
		}
	}
	c.Expect("mg page:1\r\n", "HD X W\r\n")
	a.do("convert", "Converted 0 items")
	a.do("keys --summary --prefix user", "user:", "2.9 KiB")
}

func TestClientsNamesThoseThatConnsMisses(t *testing.T) {
	t.Parallel()
	a, _, cluster := startSharing(t, sharedEtcd)
	b := startNode(t, "b", cluster...)
	a.do("clients --fail-if-any", "No clients")
	a.refuses("clients --since 7d --fail-if-any", "knows only the clients of the last")
	a.refuses("clients --since soon", "--since takes a duration")
	for _, n := range []*node{a, b} {
		c := n.dial()
		c.Set("sess:1", "v")
		c.Has("sess:1", "v")
		c.Has("sess:1", "v")
		must.Succeed(t, c.Close())
	}
	const client = `"reads":4,"writes":2,"prefixes":[{"prefix":"sess:"`
	a.do("clients -o json", `"address":"127.0.0.1"`, client)
	a.refuses("clients --since 7d --fail-if-any", "found 1 client")
	a.do("clients --since 1ns --fail-if-any")
	a.do("clients --namespace other --fail-if-any")
	b.Stop()
	b.Start()
	b.await("clients -o json", client)
}

func TestClientsOutliveTheirNode(t *testing.T) {
	t.Parallel()
	a, _, cluster := startSharing(t, sharedEtcd)
	b := startNode(t, "b", cluster...)
	b.dial().Set("k", "v")
	b.Stop()
	a.refuses("clients --fail-if-any", "found 1 client")

	saved, err := os.ReadFile(filepath.Join("testdata", "clients.json"))
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(filepath.Join(b.DataDir, "clients.json"), saved, 0o600))
	b.Start()
	b.do("clients --node b -o json", `"complete_since":"2026-01-01T00:00:00Z"`, `{"namespace":"shop","address":"192.0.2.7","user":"web",`+
		`"last_seen":"2026-01-02T03:04:05Z","reads":30,"writes":4,"prefixes":[{"prefix":"sess:","operations":34}]}`)

	// One that is killed leaves nothing behind, so the list is complete only from when it is forgotten.
	b.Kill()
	a.refuses("clients --namespace other --fail-if-any", "there may be clients that are not listed")
	killed := time.Now()
	a.await("forget b")
	var list struct {
		Since time.Time `json:"complete_since"`
	}
	must.Succeed(t, json.Unmarshal([]byte(a.do("clients -o json")), &list))
	must.Be(t, "complete only since the kill", list.Since.After(killed), true)
}

func TestDoctorNamesStringsAmongTheItems(t *testing.T) {
	t.Parallel()
	a, r, _ := startSharing(t, sharedEtcd)
	says(t, r, "SET rc:lock theirs", "OK")
	a.dial().Lacks("lock")
	out, _ := a.try("doctor") // It may find faults of this machine too.
	contains(t, out, `"rc:lock"`, "rcctl share add")
}

func TestTheManualsScriptStoresForGood(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "storage.md"))
	must.Succeed(t, err)
	script := regexp.MustCompile("(?s)```lua\n(.*?)```").FindSubmatch(page)[1]
	a, r, _ := startSharing(t, sharedEtcd)
	for _, seconds := range []int{100, 0} {
		must.Succeed(t, r.Eval(t.Context(), string(script), []string{"rc:k"}, "v", 0, seconds).Err())
	}
	a.dial().Expect("mg k t\r\nget k\r\n", "HD t-1\r\n"+gatewaytest.Hit("k", "v")+"END\r\n")
}
