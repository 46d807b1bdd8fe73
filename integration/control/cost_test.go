package control

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// BenchmarkIdleNodes reports etcd's CPU while 30 nodes that have logged in do nothing.
func BenchmarkIdleNodes(b *testing.B) {
	etcd := harness.StartEtcd(b, "--heartbeat-interval", "100", "--election-timeout", "1000")
	requireEtcdLogins(b, etcd)
	report := func(unit string) {
		const period = 10 * time.Second
		cpu, logins := sumMetric(b, etcd, "process_cpu_seconds_total"), sumMetric(b, etcd, callsOf("Authenticate"))
		time.Sleep(period)
		b.ReportMetric(100*(sumMetric(b, etcd, "process_cpu_seconds_total")-cpu)/period.Seconds(), "%core-"+unit)
		b.ReportMetric(sumMetric(b, etcd, callsOf("Authenticate"))-logins, "logins-"+unit)
	}
	report("alone")
	file := secretFile(b, password("gateway"))
	for i := range 30 {
		startNode(b, fmt.Sprint("n", i), "--etcd", etcd.Addr, "--etcd-user", "gateway", "--etcd-password-file", file, "--redis", sharedRedis.URL())
	}
	report("30-nodes")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkUserDelete times a deletion on one node until another has closed the
// user's connection. Just before, etcd has 200 other events for them.
func BenchmarkUserDelete(b *testing.B) {
	for _, users := range []int{10, 10_000} {
		b.Run(fmt.Sprint(users, "-users"), func(b *testing.B) {
			nodes, etcd := startNodes(b, "ab", inSharedEtcd()...), dialEtcd(b, sharedEtcd)
			first, other := nodes[0], nodes[1]
			root := "/redcouch/" + first.status().Cluster + "/v1/"
			first.addUser("model")
			model := string(call(b, etcd.Get, root+"users/model").Kvs[0].Value)
			var puts []clientv3.Op
			for i := range users - 1 {
				name := fmt.Sprint("user", i)
				puts = append(puts, clientv3.OpPut(root+"users/"+name, strings.Replace(model, "model", name, 1)))
			}
			for some := range slices.Chunk(puts, 100) {
				_, err := etcd.Txn(patient(b)).Then(some...).Commit()
				must.Succeed(b, err)
			}
			await(b, "the users", users, func() int { return int(other.status().Users) })
			for b.Loop() {
				b.StopTimer()
				first.addUser("ann")
				ann := other.session("ann")
				for i := range 200 {
					_, err := etcd.Put(patient(b), root+"other", fmt.Sprint(i))
					must.Succeed(b, err)
				}
				b.StartTimer()
				call(b, first.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "ann"})
				must.Be(b, "the connection", ann.line(), closed)
			}
		})
	}
}

// sumMetric adds up the samples of etcd whose lines match pattern.
func sumMetric(t testing.TB, etcd *harness.Etcd, pattern string) (sum float64) {
	for _, match := range regexp.MustCompile(`(?m)^`+pattern+`\S* (\S+)$`).FindAllStringSubmatch(httpBody(etcd.Addr, "/metrics"), -1) {
		value, err := strconv.ParseFloat(match[1], 64)
		must.Succeed(t, err)
		sum += value
	}
	return sum
}

// callsOf is the pattern of the gRPC calls of a method that etcd has begun.
func callsOf(method string) string { return `grpc_server_started_total\{grpc_method="` + method + `"` }
