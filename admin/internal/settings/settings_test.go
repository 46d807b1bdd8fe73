package settings

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"pgregory.net/rapid"

	"github.com/redcouch/redcouch/gateway"
)

func TestDocsAreCurrent(t *testing.T) {
	want := "| Setting | Default | Takes | Meaning |\n|---|---|---|---|\n"
	for _, s := range Table() {
		want += fmt.Sprintf("| `%s` | %s | %s | %s |\n", s.Name, s.Default, s.Accepts, s.Help)
	}
	page, err := os.ReadFile("../../../docs/settings.md")
	if err != nil || !strings.Contains(string(page), want+"\n") {
		t.Errorf("docs/settings.md (%v) needs this table:\n%s", err, want)
	}
}

func TestTableCoversTheGatewaysSettings(t *testing.T) {
	if got, want := len(Table()), reflect.TypeFor[gateway.Settings]().NumField(); got != want {
		t.Errorf("%d settings for %d fields", got, want)
	}
	if got, err := (Values{}).Resolve(); err != nil || got != gateway.DefaultSettings() {
		t.Errorf("the defaults read back as %+v, %v", got, err)
	}
	got, err := Values{
		"max_connections": "1", "max_connections_per_ip": "2", "max_connections_per_user": "3", "max_value_size": "4B",
		"max_buffered_bytes": "5MiB", "idle_timeout": "6s", "read_timeout": "7s", "write_timeout": "8s", "backend_timeout": "9s",
		"read_errors_as_misses": "true", "flush_enabled": "false", "value_encoding": "hex", "slowlog_threshold": "1s", "log_level": "trace",
	}.Resolve()
	want := gateway.Settings{
		MaxConnections: 1, MaxConnectionsPerIP: 2, MaxConnectionsPerUser: 3, MaxValueSize: 4, MaxBufferedBytes: 5 << 20,
		IdleTimeout: 6 * time.Second, ReadTimeout: 7 * time.Second, WriteTimeout: 8 * time.Second, BackendTimeout: 9 * time.Second,
		ReadErrorsAsMisses: true, HexValues: true, SlowlogThreshold: time.Second, LogLevel: hclog.Trace,
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v, want %+v", got, err, want)
	}
}

func spelling(name, value string) (string, error) {
	edit, err := NewEdit(map[string]string{name: value}, nil, false)
	return strings.Join(slices.Collect(maps.Values(edit.Apply(nil))), ""), err
}

func TestValues(t *testing.T) {
	const refused = ""
	for name, cases := range map[string]map[string]string{
		"MAX-Connections": {"  7  ": "7", "+7": "7", "0": refused, "-1": refused, "1.5": refused, "1e3": refused, "": refused, "99999999999999999999": refused},
		"max_value_size": {
			"1048576": "1MiB", "1 mib": "1MiB", "1.5MiB": "1536KiB", "1MB": "1000000B", "256MiB": "256MiB",
			"257MiB": refused, "0": refused, "-1KiB": refused, "1,5MiB": refused, "16EiB": refused, "1 parsec": refused, "NaN": refused,
		},
		"idle_timeout":    {"0": "0", "0s": "0", "OFF": "0", "90S": "1m30s", "60m": "1h", "1h 10m": "1h10m", "10m": "10m", "30": refused, "-1s": refused, "1us": refused},
		"backend_timeout": {"1500ms": "1.5s", "0": refused, "off": refused},
		"auth_required":   {"TRUE": "true", "Yes": "true", "off": "false", "maybe": refused, "": refused},
		"value_encoding":  {"HEX": "hex", "true": refused},
		"log_level":       {"Warn": "warn", "loud": refused},
	} {
		for value, want := range cases {
			if got, err := spelling(name, value); got != want || (err != nil) != (want == refused) {
				t.Errorf("%s=%q: got %q, %v, want %q", name, value, got, err, want)
			}
		}
	}
}

func TestStoredSpellingsReadBackExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bytes := rapid.Int64Range(mib, tib).Draw(t, "bytes")
		d := time.Duration(rapid.Int64Range(1, 3600).Draw(t, "count")) *
			rapid.SampledFrom([]time.Duration{time.Millisecond, time.Second, 10 * time.Minute}).Draw(t, "unit")
		got, err := Values{"max_buffered_bytes": formatSize(bytes), "idle_timeout": formatDuration(d)}.Resolve()
		if err != nil || got.MaxBufferedBytes != bytes || got.IdleTimeout != d {
			t.Fatalf("got %d, %v, %v", got.MaxBufferedBytes, got.IdleTimeout, err)
		}
	})
}

func TestUnknownSettingSuggestsTheNearest(t *testing.T) {
	for name, want := range map[string]string{
		"max_conections": "max_connections", "maxconns": "max_connections", "auth": "auth_required",
		"per_user": "max_connections_per_user", "slowlog": "slowlog_threshold", "wirte_timeout": "write_timeout",
	} {
		if _, err := Find(name); err == nil || !strings.HasSuffix(err.Error(), "did you mean "+want+"?") {
			t.Errorf("%s: got %v, want a hint of %s", name, err, want)
		}
	}
}

func TestEdits(t *testing.T) {
	if _, err := NewEdit(map[string]string{"log_level": "info", "LOG_LEVEL": "warn"}, nil, false); err == nil {
		t.Error("a setting was set twice")
	}
	if _, err := NewEdit(map[string]string{"log_level": "info"}, []string{"log_level"}, false); err == nil {
		t.Error("a setting was both set and unset")
	}
	edit, err := NewEdit(map[string]string{"log_level": "info"}, nil, true)
	if err != nil {
		t.Fatal(err)
	}
	before := Values{"auth_required": "true", "of_a_newer_gateway": "1"}
	want := []Change{{"auth_required", "true", "false", true}, {"log_level", "info", "info", false}}
	if got := Diff(before, edit.Apply(before)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
