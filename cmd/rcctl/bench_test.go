package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestBench(t *testing.T) {
	t.Parallel()
	server := harness.StartMemcached(t).Addr
	bench := func(args string) (code int, output string) {
		var stdout, stderr strings.Builder
		a := &app{stdout: &stdout, stderr: &stderr}
		code = a.execute(t.Context(), strings.Fields("bench -c 2 -d 300ms --keys 20 --request-timeout 90s --server "+server+" "+args))
		if code == exitDone {
			return code, stdout.String()
		}
		return code, stderr.String()
	}

	var got map[string]any
	_, output := bench("--protocol meta --mix get --keys-per-get 4 --value-size 1KiB --warm-up 10ms -o json")
	if err := json.Unmarshal([]byte(output), &got); err != nil {
		t.Fatalf("%v in %s", err, output)
	}
	figure := func(name string) float64 { return got[name].(float64) }
	if figure("requests") == 0 || figure("keys") != 4*figure("requests") || figure("misses") != 0 || figure("value_size") != 1024 ||
		figure("p50_seconds") <= 0 || figure("p999_seconds") < figure("p99_seconds") {
		t.Errorf("got %s", output)
	}

	for _, c := range []struct {
		args  string
		code  int
		words string
	}{
		{"--mix get --preload=false --prefix other:", exitDone, "100.0%"},
		{"--value-size 2MiB", exitFailed, "storing the keys"},
		{"--value-size 2MiB --mix set", exitFailed, "too large"},
		{"--server " + harness.Addr(t), exitFailed, "connection refused"},
		{"--protocol resp", exitUsage, "none of text, binary and meta"},
		{"--mix flush=1", exitUsage, `"flush" is none of`},
		{"--value-size big", exitUsage, "--value-size"},
		{"--pipeline 0", exitUsage, "pipeline depth"},
	} {
		if code, output := bench(c.args); code != c.code || !strings.Contains(output, c.words) {
			t.Errorf("bench %s ended with %d and %q, want %d and %q", c.args, code, output, c.code, c.words)
		}
	}
}
