// Package monitoring tries the metrics, the alert rules and the dashboard
// against a real Prometheus that scrapes a running cluster.
package monitoring

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/prometheus/client_golang/api"
	prometheus "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/model"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

const secretKey = "a-clients-key-"

type fixture struct {
	redis      *harness.Cluster
	etcd       *harness.Etcd
	old        *harness.Memcached
	gateways   []*harness.Gateway
	web        []string
	client     *memcache.Client
	prometheus prometheus.API
}

func TestMonitoring(t *testing.T) {
	t.Parallel()
	f := &fixture{redis: harness.StartCluster(t, 3), etcd: harness.StartEtcd(t, "--quota-backend-bytes", "1000000")}
	var addrs []string
	for _, extra := range [][]string{{"--pprof"}, nil} {
		web := harness.Addr(t)
		g := harness.StartGateway(t, append(extra, "--http", web, "--redis", f.redis.URL(), "--etcd", f.etcd.Addr)...)
		f.gateways, f.web, addrs = append(f.gateways, g), append(f.web, web), append(addrs, g.Addr)
	}
	f.client = memcache.New(addrs...)
	f.client.Timeout = harness.Patience
	t.Cleanup(func() { f.client.Close() })
	f.old = harness.StartMemcached(t, "-t", "1")
	f.gateways[0].Rcctl(t, "a-password-for-moving", "user", "add", "moving", "--namespace", "moving", "--password-stdin")
	f.gateways[0].Rcctl(t, "", "migrate", "start", "--namespace", "moving", "memcached://"+f.old.Addr)
	f.startPrometheus(t)

	t.Run("counts", f.counts)
	t.Run("exposition", f.exposition)
	t.Run("dashboard", f.dashboard)
	t.Run("alert queries", f.alertQueries)
	t.Run("faults raise alerts", f.faults)
}

func shipped(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(harness.Root(), "deployments", "monitoring", name))
	must.Succeed(t, err)
	return string(content)
}

// startPrometheus runs the shipped files, with our targets and at a higher pace.
func (f *fixture) startPrometheus(t *testing.T) {
	addr := harness.Addr(t)
	p := harness.NewProcess(t, "prometheus", harness.Listening(addr),
		"--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+addr)
	config := regexp.MustCompile(`targets: .*`).ReplaceAllString(shipped(t, "prometheus.yml"), "targets: ["+strings.Join(f.web, ", ")+"]")
	for name, content := range map[string]string{
		"prometheus.yml": strings.ReplaceAll(config, "15s", "1500ms"), "alerts.yml": shipped(t, "alerts.yml"),
	} {
		must.Succeed(t, os.WriteFile(filepath.Join(p.Dir, name), []byte(content), 0o600))
	}
	p.Start()
	client, err := api.NewClient(api.Config{Address: "http://" + addr})
	must.Succeed(t, err)
	f.prometheus = prometheus.NewAPI(client)
}

// await waits until a query has a sample that is a number, and returns it.
func (f *fixture) await(t *testing.T, query string) (value float64) {
	t.Helper()
	harness.Eventually(t, query, func() error {
		result, _, _, err := f.prometheus.Query(t.Context(), query, time.Time{})
		if err != nil {
			return err
		}
		for _, sample := range result.(model.Vector) {
			if value = float64(sample.Value); !math.IsNaN(value) {
				return nil
			}
		}
		return fmt.Errorf("no number in %v", result)
	})
	return value
}

// traffic makes 30 sets, 30 hits and 30 misses.
func (f *fixture) traffic(t *testing.T) {
	for i := range 30 {
		key := fmt.Sprint(secretKey, i)
		must.Succeed(t, f.client.Set(&memcache.Item{Key: key, Value: []byte("v")}))
		_, err := f.client.Get(key)
		must.Succeed(t, err)
		if _, err := f.client.Get(key + "-absent"); !errors.Is(err, memcache.ErrCacheMiss) {
			t.Fatalf("get of an absent key: %v", err)
		}
	}
}

func (f *fixture) counts(t *testing.T) {
	f.await(t, "sum(redcouch_ready) == 2")
	f.traffic(t)
	for _, g := range f.gateways {
		if reply := gatewaytest.Dial(t, g.Addr).Exchange("stats reset\r\n"); reply != "RESET\r\n" {
			t.Fatalf("stats reset: %q", reply)
		}
	}
	f.traffic(t)
	for _, query := range []string{
		`sum(redcouch_operations_total{verb="set",result="ok"}) == 60`,
		`sum(redcouch_operations_total{verb="get",result="not_found"}) == 60`,
		`sum(redcouch_get_hits_total) == 60`,
		`sum(redcouch_namespace_operations_total{namespace="default"}) == 180`,
		`sum(redcouch_operation_duration_seconds_count) == 180`,
		`count(sum by (shard) (redcouch_shard_commands_total) > 0) == 3`,
		`sum(redcouch_shard_slots) == 2 * 16384`,
		`max(redcouch_store_curr_items) == 30`,
	} {
		f.await(t, query)
	}
	if out := f.gateways[0].Rcctl(t, "", "stats", "cmd_set"); !regexp.MustCompile(`cmd_set +60 `).MatchString(out) {
		t.Errorf("after a client's stats reset, rcctl shows\n%s", out)
	}
}

func fetch(t *testing.T, addr, path string) (status int, body string) {
	t.Helper()
	response, err := (&http.Client{Timeout: harness.Patience}).Get("http://" + addr + path)
	must.Succeed(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must.Succeed(t, err)
	return response.StatusCode, string(content)
}

func (f *fixture) exposition(t *testing.T) {
	_, page := fetch(t, f.web[0], "/metrics")
	problems, err := promlint.New(strings.NewReader(page)).Lint()
	must.Succeed(t, err)
	if len(problems) > 0 {
		t.Errorf("promlint: %v", problems)
	}
	if strings.Contains(page, secretKey) {
		t.Error("a client's key is in the metrics")
	}
	for i, want := range []int{http.StatusOK, http.StatusNotFound} {
		if status, _ := fetch(t, f.web[i], "/debug/pprof/heap"); status != want {
			t.Errorf("pprof on gateway %d: status %d, want %d", i, status, want)
		}
	}
}

func (f *fixture) dashboard(t *testing.T) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	must.Succeed(t, json.Unmarshal([]byte(shipped(t, "dashboard.json")), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	f.traffic(t)
	variables := strings.NewReplacer("$instance", ".*", "$backend", ".*", "$__rate_interval", "5m")
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			f.await(t, variables.Replace(target.Expr))
		}
	}
}

// alertQueries asks for each rule's figure without its threshold, since a rule
// with a misspelt metric is valid and never fires.
func (f *fixture) alertQueries(t *testing.T) {
	rules, err := f.prometheus.Rules(t.Context(), nil)
	must.Succeed(t, err)
	if len(rules.Groups) != 1 || len(rules.Groups[0].Rules) != strings.Count(shipped(t, "alerts.yml"), "- alert:") {
		t.Fatalf("Prometheus has loaded %v", rules)
	}
	threshold := regexp.MustCompile(` (==|>) [0-9.]+$| unless .*|^absent`)
	for _, rule := range rules.Groups[0].Rules {
		f.await(t, threshold.ReplaceAllString(rule.(prometheus.AlertingRule).Query, ""))
	}
}

func (f *fixture) faults(t *testing.T) {
	raised := func(alerts ...string) {
		for _, alert := range alerts {
			f.await(t, `ALERTS{alertname="RedCouch`+alert+`"}`)
		}
	}
	f.gateways[0].Rcctl(t, "", "config", "set", "backend_timeout", "100ms")
	f.gateways[1].Kill()
	f.fillEtcd(t)
	raised("EtcdAlarm", "NodeOutOfTouch")
	f.redis.Masters[0].Kill()
	f.etcd.Kill()
	f.old.Kill()
	survivor := memcache.New(f.gateways[0].Addr)
	defer survivor.Close()
	for i := range 90 {
		_, _ = survivor.Get(fmt.Sprint(secretKey, i)) // A third of them fail.
	}
	raised("ShardDown", "StoreUnreachable", "OperationsFailing", "NamespaceFailing", "OldServerDown", "EtcdUnreachable")
	f.gateways[0].Kill()
	raised("GatewayDown", "NoGatewayReady")
}

// fillEtcd returns once the first gateway knows of etcd's alarm.
func (f *fixture) fillEtcd(t *testing.T) {
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{f.etcd.Addr}, Logger: zap.NewNop()})
	must.Succeed(t, err)
	defer client.Close()
	harness.Eventually(t, "etcd to be full", func() error {
		if _, err := client.Put(t.Context(), "filler", strings.Repeat("x", 200_000)); !errors.Is(err, rpctypes.ErrNoSpace) {
			return fmt.Errorf("a write gave %w", err)
		}
		return nil
	})
	f.gateways[0].Rcctl(t, "", "status")
}

func TestEachAlertFiresAndIsQuiet(t *testing.T) {
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), harness.Program(t, "promtool"), "test", "rules", "alerts_test.yml")
	cmd.Dir = filepath.Join(harness.Root(), "deployments", "monitoring")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	for _, rule := range regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(shipped(t, "alerts.yml"), -1) {
		if !strings.Contains(shipped(t, "alerts_test.yml"), `"`+rule[1]+`"`) {
			t.Errorf("alerts_test.yml has no case for %s", rule[1])
		}
	}
}

func TestNoCounterFallsWhenRedisRestarts(t *testing.T) {
	t.Parallel()
	redis, web := harness.StartRedis(t), harness.Addr(t)
	expire := func(n int) {
		for i := range n {
			key := fmt.Sprint("brief", i)
			must.Succeed(t, redis.Client.Set(t.Context(), key, "v", time.Millisecond).Err())
			harness.Eventually(t, "a key to expire", func() error {
				if redis.Client.Exists(t.Context(), key).Val() != 0 {
					return errors.New("it is there")
				}
				return nil
			})
		}
	}
	counted := func(want string) {
		harness.Eventually(t, want+" expired items", func() error {
			_, page := fetch(t, web, "/metrics")
			if got := regexp.MustCompile(`store_reclaimed_total\{.*\} (\d+)`).FindStringSubmatch(page); got == nil || got[1] != want {
				return fmt.Errorf("got %q", got)
			}
			return nil
		})
	}
	expire(2)
	harness.StartGateway(t, "--http", web, "--redis", redis.URL())
	counted("0")
	expire(3)
	counted("3")
	redis.Kill()
	redis.Start()
	expire(1)
	counted("4")
}
