//go:build clients

package clients

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// memcachedTool is where Debian's memcached package puts it.
const memcachedTool = "/usr/share/memcached/scripts/memcached-tool"

func TestListingTools(t *testing.T) {
	t.Parallel()
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		s.SetUsers(gatewaytest.WithPassword(t, gateway.User{Name: "other", Namespaces: []string{"other"}}, password))
		s.Dial().Login("other", password).Set("hidden", "x")
		var keys, items []string
		var sets strings.Builder
		for i := range 1500 {
			key := fmt.Sprintf("user:%04d/+%%", i)
			item := fmt.Sprintf("%s %d 0 4\r\n%04d\r\n", key, i, i)
			keys, items = append(keys, key), append(items, "add "+item)
			sets.WriteString("set " + item)
		}
		s.Dial().Expect(sets.String(), strings.Repeat("STORED\r\n", len(keys)))

		same := func(tool string, got, want []string) {
			slices.Sort(got)
			if got = slices.Compact(got); !slices.Equal(got, want) {
				t.Errorf("%s gave %d items, want %d. The first are %q", tool, len(got), len(want), got[:min(len(got), 3)])
			}
		}
		dump := output(t, memcachedTool, s.Addr, "dump")
		same("memcached-tool dump", regexp.MustCompile(`.*\n.*\n`).FindAllString(dump, -1), items)
		same("memcdump", strings.Fields(output(t, harness.Program(t, "memcdump"), "--servers="+s.Addr)), keys)
		same("getAllKeys", strings.Fields(target{servers: []string{s.Addr}}.run(t, "testdata/list_keys.php")), keys)
	})
}

func TestBufferedWritesOutlastReadTimeout(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"text", "binary"} {
		t.Run(protocol, func(t *testing.T) {
			s := gatewaytest.Start(t, gateway.Config{})
			s.Set(func(s *gateway.Settings) { s.ReadTimeout = 100 * time.Millisecond })
			if out := (target{servers: []string{s.Addr}}).run(t, "testdata/pause_buffered.php", protocol); out != "ok" {
				t.Errorf("the script ended early: %q", out)
			}
		})
	}
}

// output runs a program, and returns its standard output.
func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd.Args, err, &stderr)
	}
	return string(out)
}
