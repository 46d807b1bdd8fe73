package control

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// trio is an etcd of three members, with its own timeouts. Their traffic among
// themselves passes through proxies, which can isolate one from the others while
// its clients still reach it.
type trio struct {
	t       *testing.T
	members []*harness.Etcd
	ids     []uint64

	mu       sync.Mutex
	isolated string          // a member's id, as its requests spell it
	deaf     int             // the member that gets no message at all, or -1
	era      context.Context // ends with the requests in progress, at each change
	endEra   context.CancelFunc
}

func startTrio(t *testing.T) *trio {
	e := &trio{t: t, deaf: -1}
	e.era, e.endEra = context.WithCancel(t.Context())
	var peers, proxies, initial []string
	for i := range 3 {
		peers = append(peers, "http://"+harness.Addr(t))
		proxies = append(proxies, e.proxy(i, peers[i]))
		initial = append(initial, fmt.Sprintf("m%d=%s", i, proxies[i]))
	}
	for i := range 3 {
		m := &harness.Etcd{Addr: harness.Addr(t)}
		m.Process = harness.NewProcess(t, harness.EtcdBinary(t), harness.Listening(m.Addr),
			"--name", fmt.Sprint("m", i), "--unsafe-no-fsync", "--bcrypt-cost", "4", "--log-level", "error",
			"--listen-client-urls", "http://"+m.Addr, "--advertise-client-urls", "http://"+m.Addr,
			"--listen-peer-urls", peers[i], "--initial-advertise-peer-urls", proxies[i], "--initial-cluster", strings.Join(initial, ","))
		m.Launch()
		e.members = append(e.members, m)
	}
	for _, m := range e.members {
		m.WaitReady()
		e.ids = append(e.ids, call(t, dialEtcd(t, m).Get, "any").Header.MemberId)
	}
	return e
}

func (e *trio) proxy(member int, peer string) string {
	target, err := url.Parse(peer)
	must.Succeed(e.t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.FlushInterval, forward.ErrorLog, forward.Transport = -1, log.New(io.Discard, "", 0), &http.Transport{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e.mu.Lock()
		isolated, deaf, era := e.isolated, e.deaf, e.era
		e.mu.Unlock()
		// A stream names both of its ends. A single message names only its sender.
		if member == deaf || isolated != "" && (r.Header.Get("X-Server-From") == isolated || r.Header.Get("X-Raft-To") == isolated) {
			http.Error(w, "isolated", http.StatusBadGateway)
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(era, cancel)()
		forward.ServeHTTP(w, r.WithContext(ctx))
	}))
	e.t.Cleanup(server.Close)
	return server.URL
}

// isolate cuts a member off, in place of any other. -1 is none. Unless it is deaf,
// it still hears its leader, and so leaves its clients waiting.
func (e *trio) isolate(member int, deaf bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.deaf = -1; deaf {
		e.deaf = member
	}
	if e.isolated = ""; member >= 0 {
		e.isolated = strconv.FormatUint(e.ids[member], 16)
	}
	e.endEra()
	e.era, e.endEra = context.WithCancel(e.t.Context())
}

// endpoints is a value for --etcd that starts with the given member.
func (e *trio) endpoints(first int) string {
	var addrs []string
	for i := range e.members {
		addrs = append(addrs, e.members[(first+i)%3].Addr)
	}
	return strings.Join(addrs, ",")
}

// calls counts the gRPC calls of a method that the members have begun.
func (e *trio) calls(method string) (sum float64) {
	for _, m := range e.members {
		sum += sumMetric(e.t, m, callsOf(method))
	}
	return sum
}

// leader waits until every member follows one.
func (e *trio) leader() (leader int) {
	await(e.t, "a leader for all of etcd", true, func() bool {
		var led, leaders float64
		for i, m := range e.members {
			if led += sumMetric(e.t, m, "etcd_server_has_leader"); sumMetric(e.t, m, "etcd_server_is_leader") == 1 {
				leader, leaders = i, leaders+1
			}
		}
		return led == 3 && leaders == 1
	})
	return leader
}

// asRoot returns a client for an etcd whose logins requireEtcdLogins has turned on.
func asRoot(t *testing.T, e *harness.Etcd) *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{
		Endpoints: []string{e.Addr}, Username: "root", Password: password("root"), Context: patient(t), Logger: zap.NewNop(),
	})
	must.Succeed(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func httpBody(addr, path string) string {
	reply, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: harness.Patience}).Get("http://" + addr + path)
	if err != nil {
		return ""
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return string(body)
}
