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
	"github.com/redcouch/redcouch/store"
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
	defaults := reflect.ValueOf(gateway.DefaultSettings())
	setBy := map[string]string{}
	for _, s := range Table() {
		// Among the words that say what it takes are its choices, or the ends of its range.
		for word := range strings.FieldsSeq(strings.ReplaceAll(s.Accepts, ",", "")) {
			resolved, err := Values{s.Name: word}.Resolve()
			for i := range defaults.NumField() {
				field := defaults.Type().Field(i).Name
				if err != nil || reflect.ValueOf(resolved).Field(i).Equal(defaults.Field(i)) {
					continue
				}
				if other := setBy[field]; other != "" && other != s.Name {
					t.Errorf("both %s and %s set %s", other, s.Name, field)
				}
				setBy[field] = s.Name
			}
		}
		if !slices.Contains(slices.Collect(maps.Values(setBy)), s.Name) {
			t.Errorf("%s sets no field", s.Name)
		}
	}
	if len(setBy) != defaults.NumField() {
		t.Errorf("of %d fields, only these have a setting: %v", defaults.NumField(), setBy)
	}
	if got, err := (Values{}).Resolve(); err != nil || got != gateway.DefaultSettings() {
		t.Errorf("the defaults read back as %+v, %v", got, err)
	}
	got, err := Values{
		"max_connections": "1", "max_connections_per_ip": "2", "max_connections_per_user": "3", "max_value_size": "4B",
		"max_buffered_bytes": "5MiB", "idle_timeout": "6s", "read_timeout": "7s", "write_timeout": "8s", "backend_timeout": "9s",
		"read_errors_as_misses": "true", "flush_enabled": "false", "value_encoding": "hex", "slowlog_threshold": "1s", "log_level": "trace",
	}.Resolve()
	want := gateway.DefaultSettings()
	want.MaxConnections, want.MaxConnectionsPerIP, want.MaxConnectionsPerUser, want.MaxValueSize, want.MaxBufferedBytes = 1, 2, 3, 4, 5<<20
	want.IdleTimeout, want.ReadTimeout, want.WriteTimeout, want.BackendTimeout = 6*time.Second, 7*time.Second, 8*time.Second, 9*time.Second
	want.ReadErrorsAsMisses, want.FlushEnabled, want.Encoding, want.SlowlogThreshold, want.LogLevel = true, false, store.Hex, time.Second, hclog.Trace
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
		"max_conections": "max_connections", "maxcons": "max_connections", "auth": "auth_required",
		"per_user": "max_connections_per_user", "slowlog": "slowlog_threshold", "wirte_timeout": "write_timeout",
	} {
		if _, err := Find(name); err == nil || !strings.HasSuffix(err.Error(), "did you mean "+want+"?") {
			t.Errorf("%s: got %v, want a hint of %s", name, err, want)
		}
	}
}

func TestAFarMissGetsNoGuess(t *testing.T) {
	for name, want := range map[string]string{
		"colour": "lists them all", "": "lists them all", "max_memory_size": "lists them all", "ttl": "lists them all",
		"maxbytes": "set maxmemory in Redis", "Memory-Limit": "--memory", "num_threads": "--threads", "growth_factor": "by itself",
	} {
		if _, err := Find(name); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "did you mean") {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestMemcachedNames(t *testing.T) {
	edit, err := NewEdit(map[string]string{"maxconns": "1024", "item_size_max": "2m", "SASL": "yes", "verbosity": "1"}, nil, false)
	want := Values{"max_connections": "1024", "max_value_size": "2MiB", "auth_required": "true", "log_level": "debug"}
	if got := edit.Apply(nil); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v, want %v", got, err, want)
	}
	if _, err := NewEdit(map[string]string{"maxconns": "1", "max_connections": "2"}, nil, false); err == nil {
		t.Error("a setting was set twice, by its two names")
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

func TestWhichValuesNeedAFeature(t *testing.T) {
	level, _ := Find("log_level")
	for _, c := range []struct {
		setting  Setting
		from, to string
		want     bool
	}{
		{level, "info", "trace", false},
		{level.needs("f"), "info", "trace", true},
		{level.needs("f"), "trace", "info", false},
		{level.needs("f"), "trace", "trace", false},
		{level.needs("f", "trace"), "info", "trace", true},
		{level.needs("f", "trace"), "trace", "debug", false},
	} {
		got := needsAmong([]Setting{c.setting}, Values{"log_level": c.from}, Values{"log_level": c.to})
		if slices.Equal(got, []Need{{"f", "log_level=" + c.to}}) != c.want || !c.want && got != nil {
			t.Errorf("from %s to %s with %q needy: %v", c.from, c.to, c.setting.needy, got)
		}
	}
	for _, s := range Table() {
		for _, value := range s.needy {
			if got, err := spelling(s.Name, value); got != value {
				t.Errorf("%s=%s is stored as %q (%v), and so would never be refused", s.Name, value, got, err)
			}
		}
	}
}
