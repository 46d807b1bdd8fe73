package upgrade

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// jsonCommand is a command line whose output has a field that lists something.
type jsonCommand struct {
	line  string
	stdin string
	// field is one that the output must have, so that no list is checked empty.
	field string
}

// jsonCommands run in this order, and leave the cluster as they found it. NODE is
// the node that is asked, and SOURCE a memcached. A command that the release
// lacks has a line too, which runs once scripts/released names a release with it.
var jsonCommands = []jsonCommand{
	{line: "version", field: ".go string"},
	{line: "status", field: ".nodes[].name string"},
	{line: "nodes", field: ".nodes[].state string"},
	{line: "stats --node NODE", field: ".nodes[].shards[].counters.commands number"},
	{line: "stats --node NODE --watch --count 1 --interval 100ms", field: ".total.hit_ratio number"},
	{line: "top --node NODE --count 1 --interval 100ms", field: ".shards[].p99_seconds number"},
	{line: "hotkeys --node NODE", field: ".keys[].key string"},
	{line: "slowlog --node NODE", field: ".operations[].key string"},
	{line: "monitor --node NODE --count 1", field: ".key string"},
	{line: "doctor", field: ".findings[].remedy string"},
	{line: "conns list --node NODE", field: ".connections[].id number"},
	{line: "conns kill --node NODE --all", field: ".killed number"},
	{line: "config get", field: ".settings[].name string"},
	{line: "config export", field: ".settings.max_connections number"},
	{line: "config set idle_timeout 1h", field: ".changes[].name string"},
	{line: "config unset idle_timeout", field: ".changes[].name string"},
	{line: "config rollback --dry-run", field: ".changes[].name string"},
	{line: "config apply - --force --dry-run", stdin: "settings: {idle_timeout: 1h}", field: ".changes[].name string"},
	{line: "config history", field: ".revisions[].changes[].name string"},
	{line: "user add ann --generate", field: ".password string"},
	{line: "user passwd ann --generate --overlap 1h", field: ".user.overlap_end_time string"},
	{line: "user update ann --allow-flush", field: ".user.may_flush boolean"},
	{line: "user list", field: ".users[].namespaces[] string"},
	{line: "user delete ann", field: " object"},
	{line: "collection add s.c --namespace c", field: ".collection.id number"},
	{line: "collection list", field: ".collections[].scope string"},
	{line: "collection drop s --namespace c", field: " object"},
	{line: "set k text", field: ".result string"},
	{line: "get k", field: ".value string"},
	{line: "set k", stdin: "\xff", field: ".result string"},
	{line: "get k", field: ".value_base64 string"},
	{line: "inspect k", field: ".cas number"},
	{line: "keys --prefix k", field: ".ttl_seconds number"},
	{line: "convert", field: ".conversion.converted number"},
	{line: "clients --node NODE", field: ".clients[].address string"},
	{line: "delete k", field: ".result string"},
	{line: "import memcached://SOURCE", field: ".failures[].key string"},
	{line: "user add mover --generate --namespace m", field: ".password string"},
	{line: "migrate plan memcached://SOURCE --namespace m", field: ".redis_bytes_needed number"},
	{line: "migrate start memcached://SOURCE --namespace m", field: ".step.migration.servers[].address string"},
	{line: "migrate status --namespace m --interval 100ms", field: ".migrations[].stage string"},
	{line: "migrate back --namespace m", field: ".pushed number"},
	// From warming, an abort moves the items back, which waits for the last older node.
	{line: "migrate abort --namespace m --force", field: ".step.migration.stage string"},
	{line: "migrate start memcached://SOURCE --namespace m", field: ".step.migration.servers[].address string"},
	{line: "migrate switch --namespace m --force", field: ".step.changed boolean"},
	{line: "migrate copy --namespace m", field: ".copied number"},
	{line: "migrate give-up SOURCE --namespace m", field: ".step.migration.servers[].given_up boolean"},
	{line: "migrate finish --namespace m", field: ".step.changed boolean"},
	{line: "share add s: --namespace m", field: ".conversion.converted number"},
	{line: "share list", field: ".shares[].state string"},
	{line: "share remove s: --namespace m", field: ".conversion.converted number"},
	{line: "user delete mover", field: " object"},
	{line: "flush --namespace m", field: ".warnings[] string"},
	{line: "store use --node NODE", field: ".namespaces[] string"},
	{line: "bench --duration 50ms --connections 1 --keys 10", field: ".p99_seconds number"},
	{line: "drain NODE --timeout 10ms", field: ".state string"},
	{line: "undrain NODE", field: ".state string"},
}

// fieldless are the commands that print no JSON, or an empty object.
var fieldless = []string{"help", "completion", "forget"}

func (c jsonCommand) runs(command string) bool { return strings.HasPrefix(c.line+" ", command+" ") }

// addFields adds the path and the type of value, and of all within it, as in
// ".nodes[].name string". A null has no type.
func addFields(fields map[string]bool, path string, value any) {
	kind := "null"
	switch v := value.(type) {
	case map[string]any:
		kind = "object"
		for name, member := range v {
			addFields(fields, path+"."+name, member)
		}
	case []any:
		kind = "list"
		for _, element := range v {
			addFields(fields, path+"[]", element)
		}
	case string:
		kind = "string"
	case float64:
		kind = "number"
	case bool:
		kind = "boolean"
	}
	if fields[path] = true; value != nil {
		fields[path+" "+kind] = true
	}
}

// fields runs c until its output has c.field. Some commands print a result and
// also fail, as doctor does when it finds something.
func (o operator) fields(c jsonCommand, source string, released []string) []string {
	o.t.Helper()
	awaited := []string{c.field}
	if strings.Contains(c.line, "--interval") {
		awaited = append(awaited, released...) // A figure is null for an interval without traffic.
	}
	line := strings.NewReplacer("NODE", o.node.Name, "SOURCE", source).Replace(c.line) + " -o json"
	var fields map[string]bool
	harness.Eventually(o.t, "rcctl "+line, func() error {
		out, err := o.try(c.stdin, line)
		var document any
		if bad := json.Unmarshal([]byte(out), &document); bad != nil {
			o.t.Fatalf("rcctl %s printed %q: %v", line, out, err)
		}
		fields = map[string]bool{}
		addFields(fields, "", document)
		for _, field := range awaited {
			if !fields[field] {
				return fmt.Errorf("no %q in %s", field, out)
			}
		}
		return nil
	})
	return slices.Sorted(maps.Keys(fields))
}

// keepBusy gives the nodes' lists and rates something to show, until the test ends.
func keepBusy(t *testing.T, nodes ...*harness.Gateway) {
	var load sync.WaitGroup
	t.Cleanup(load.Wait)
	for _, n := range nodes {
		c, err := client.New(client.Config{Addrs: []string{n.Addr}})
		must.Succeed(t, err)
		load.Go(func() {
			defer c.Close()
			for ctx := t.Context(); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				_, _ = c.GetMulti(ctx, strings.Fields("a b c d e f g h")...) // The node is drained at times.
			}
		})
	}
}

// TestRcctlKeepsItsJSON runs every released command with each rcctl against each
// node of one cluster. What the release alone prints, all the others must print.
func TestRcctlKeepsItsJSON(t *testing.T) {
	t.Parallel()
	cluster := newCluster(harness.StartRedis(t).URL())
	old, current := harness.StartReleasedGateway(t, cluster...), harness.StartGateway(t, cluster...)
	release := operator{t, releasedRcctl, old}
	release.do("config set slowlog_threshold=1ns max_value_size=1KiB")
	operator{t, releasedRcctl, current}.await("nodes -o json", old.Name, current.Name)
	keepBusy(t, old, current)

	// Its one item is too large, so that an import has a failure to list.
	source := harness.StartMemcached(t).Addr
	_, err := run(t, strings.Repeat("x", 2000), releasedRcctl, "--server", source, "set", "large")
	must.Succeed(t, err)

	commands := leaves(commandsOf(t, releasedRcctl))
	lines := slices.DeleteFunc(slices.Clone(jsonCommands), func(c jsonCommand) bool { return !slices.ContainsFunc(commands, c.runs) })
	if len(lines) < len(commands)-len(fieldless) || len(commands) < 20 {
		t.Fatalf("%d lines for the release's commands %q", len(lines), commands)
	}
	var released [][]string
	for _, c := range lines {
		released = append(released, release.fields(c, source, nil))
	}
	for name, o := range map[string]operator{
		"today's rcctl and node":            {t, todaysRcctl, current},
		"today's rcctl and a released node": {t, todaysRcctl, old},
		"a released rcctl and today's node": {t, releasedRcctl, current},
	} {
		for i, c := range lines {
			wantAll(t, name+": rcctl "+c.line, released[i], o.fields(c, source, released[i]), c.field)
		}
	}
}

func TestSettingsAreKept(t *testing.T) {
	t.Parallel()
	type setting struct{ Name, Value string }
	settingsOf := func(o operator) (names, assignments []string) {
		var reply struct{ Settings []setting }
		must.Succeed(t, json.Unmarshal([]byte(o.do("config get -o json")), &reply))
		for _, s := range reply.Settings {
			names, assignments = append(names, s.Name), append(assignments, s.Name+"="+s.Value)
		}
		return names, assignments
	}
	cluster := []string{"--etcd", sharedEtcd.Addr, "--cluster", fmt.Sprint("s", time.Now().UnixNano())}
	released, defaults := settingsOf(operator{t, releasedRcctl, harness.StartReleasedGateway(t, cluster...)})
	current := operator{t, todaysRcctl, harness.StartGateway(t, cluster...)}
	today, _ := settingsOf(current)
	wantAll(t, "the settings", released, today, "max_connections")
	current.do("config set " + strings.Join(defaults, " "))
}
