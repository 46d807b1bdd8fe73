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
	want := "| Setting | Default | Takes | For | Meaning |\n|---|---|---|---|---|\n"
	for _, s := range Table() {
		scope := map[bool]string{true: "namespace", false: "cluster"}[s.PerNamespace]
		want += fmt.Sprintf("| `%s` | %s | %s | %s | %s |\n", s.Name, s.Default, s.Accepts, scope, s.Help)
	}
	page, err := os.ReadFile("../../../docs/settings.md")
	if err != nil || !strings.Contains(string(page), want+"\n") {
		t.Errorf("docs/settings.md (%v) needs this table:\n%s", err, want)
	}
}

func TestTableCoversTheGatewaysSettings(t *testing.T) {
	setBy := map[string]string{}
	fields := slices.DeleteFunc(reflect.VisibleFields(reflect.TypeFor[Resolved]()), func(f reflect.StructField) bool {
		return f.Anonymous || slices.Contains([]string{"LocksPending", "OlderPeers", "TagsChanging"}, f.Name) // A node finds these out.
	})
	for _, s := range Table() {
		// Among the words that say what it takes are its choices, or the ends of its range.
		for word := range strings.FieldsSeq(strings.ReplaceAll(s.Accepts, ",", "")) {
			resolved, err := Values{s.Name: word}.Resolve()
			for _, field := range fields {
				of := func(r Resolved) any { return reflect.ValueOf(r).FieldByIndex(field.Index).Interface() }
				if err != nil || reflect.DeepEqual(of(resolved.Resolved), of(Defaults())) {
					continue
				}
				if other := setBy[field.Name]; other != "" && other != s.Name {
					t.Errorf("both %s and %s set %s", other, s.Name, field.Name)
				}
				setBy[field.Name] = s.Name
			}
		}
		if !slices.Contains(slices.Collect(maps.Values(setBy)), s.Name) {
			t.Errorf("%s sets no field", s.Name)
		}
	}
	if len(setBy) != len(fields) {
		t.Errorf("of %d fields, only these have a setting: %v", len(fields), setBy)
	}
	if got, err := (Values{}).Resolve(); err != nil || !reflect.DeepEqual(got.Resolved, Defaults()) {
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
	if err != nil || !reflect.DeepEqual(got.Settings, want) {
		t.Errorf("got %+v, %v, want %+v", got, err, want)
	}
}

func spelling(name, value string) (string, error) {
	edit, err := NewEdit("", map[string]string{name: value}, nil)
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
		"idle_timeout":    {"0": "0", "0s": "0", "OFF": "0", "90S": "1m30s", "60m": "1h", "1h 10m": "1h10m", "10m": "10m", "7d": "168h", "30": refused, "-1s": refused, "1us": refused},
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
	edit, err := NewEdit("", map[string]string{"maxconns": "1024", "item_size_max": "2m", "SASL": "yes", "verbosity": "1"}, nil)
	want := Values{"max_connections": "1024", "max_value_size": "2MiB", "auth_required": "true", "log_level": "debug"}
	if got := edit.Apply(nil); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v, want %v", got, err, want)
	}
	if _, err := NewEdit("", map[string]string{"maxconns": "1", "max_connections": "2"}, nil); err == nil {
		t.Error("a setting was set twice, by its two names")
	}
}

func TestEdits(t *testing.T) {
	if _, err := NewEdit("", map[string]string{"log_level": "info", "LOG_LEVEL": "warn"}, nil); err == nil {
		t.Error("a setting was set twice")
	}
	if _, err := NewEdit("", map[string]string{"log_level": "info"}, []string{"log_level"}); err == nil {
		t.Error("a setting was both set and unset")
	}
	edit, err := NewEdit("", map[string]string{"log_level": "info"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	before := Values{"auth_required": "true", "of_a_newer_gateway": "1"}
	want := []Change{{"auth_required", "true", "false", true}, {"log_level", "info", "info", false}}
	if got := Diff(before, edit.Replacing(everyNamespace).Apply(before)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWhichValuesNeedAFeature(t *testing.T) {
	level, _ := Find("log_level")
	for _, c := range []struct {
		setting Setting
		value   string
		want    bool
	}{
		{level, "trace", false},
		{level.needs("f"), "trace", true},
		{level.needs("f"), "info", false},
		{level.needs("f", "trace"), "trace", true},
		{level.needs("f", "trace"), "debug", false},
	} {
		if got := c.setting.needsFeature(c.value); got != c.want {
			t.Errorf("%s with %q needy: %v", c.value, c.setting.needy, got)
		}
	}
	own := Values{"shop/max_value_size": "1KiB"}
	if got, want := Needs(nil, own), []Need{{namespaced, "max_value_size=1KiB for the namespace shop"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := slices.Concat(Needs(own, own), Needs(own, nil)); len(got) > 0 {
		t.Errorf("keeping or removing a value needs %v", got)
	}
	for _, s := range Table() {
		for _, value := range s.needy {
			if got, err := spelling(s.Name, value); got != value {
				t.Errorf("%s=%s is stored as %q (%v), and so would never be refused", s.Name, value, got, err)
			}
		}
	}
}

func everyNamespace(string) bool { return true }

func TestANamespaceFollowsTheClusterInWhatItHasNotSet(t *testing.T) {
	values := Values{"max_value_size": "2MiB", "backend_timeout": "9s", "shop/max_value_size": "1KiB", "shop/log_level": "trace", "a b/idle_timeout": "1s"}
	all, err := values.Resolve()
	if shop := all.In("shop"); err != nil || shop.MaxValueSize != kib || shop.BackendTimeout != 9*time.Second || shop.LogLevel != hclog.Info {
		t.Errorf("shop has %+v, %v", shop, err)
	}
	if got := all.In("other").MaxValueSize; got != 2*mib || len(all.Namespaces) != 1 {
		t.Errorf("another namespace has %d, and %d have their own", got, len(all.Namespaces))
	}
	if got, want := values.Unknown(), []string{"a b/idle_timeout", "shop/log_level"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	edit, _ := NewEdit("shop", nil, []string{"ITEM_SIZE_MAX"})
	if got, want := Diff(values, edit.Apply(values)), []Change{{"shop/max_value_size", "1KiB", "2MiB", true}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for key, want := range map[string]string{"shop/log_level": "applies to a whole gateway", "a b/idle_timeout": "not a valid namespace", "/idle_timeout": "not a valid namespace"} {
		if _, _, err := FindKey(key); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", key, err, want)
		}
	}
}
