package clustermap

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/wire"
)

var reachedAt = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 7000}

func TestDiscoveryPayload(t *testing.T) {
	cluster := Cluster{Version: 12, Self: "a", Members: []Member{
		{Name: "c", Host: "c.test", Port: 3},
		{Name: "a", Host: "a.test", IP: "10.0.0.1", Port: 1, TLSPort: 11},
		{Name: "b", Host: "::1", Port: 2},
	}}
	for name, c := range map[string]struct {
		given Map
		want  string
	}{
		"plain":           {For(cluster, Client{Reached: reachedAt}), "12\na.test|10.0.0.1|1 ::1|::1|2 c.test||3\n"},
		"TLS":             {For(cluster, Client{Reached: reachedAt, TLS: true}), "12\na.test|10.0.0.1|11\n"},
		"no cluster":      {For(Cluster{}, Client{Reached: reachedAt}), "1\n127.0.0.1|127.0.0.1|7000\n"},
		"no cluster, TLS": {For(Cluster{}, Client{Reached: reachedAt, TLS: true}), "1\n127.0.0.1|127.0.0.1|7000\n"},
	} {
		if got := c.given.Discovery(); got.Outcome != wire.Done || string(got.Body) != c.want {
			t.Errorf("%s: got %q, want %q", name, got.Body, c.want)
		}
	}

	socket := For(Cluster{}, Client{Reached: &net.UnixAddr{Name: "socket"}})
	if socket.Discovery().Outcome != wire.Unknown || socket.Couchbase("b", false).Outcome != wire.Unknown {
		t.Error("a lone gateway on a Unix socket has no address to give")
	}
}

func TestClusterMapWithoutABucket(t *testing.T) {
	cluster := Cluster{Version: 3, Self: "b", Members: []Member{
		{Name: "a", Host: "a.test", Port: 1, TLSPort: 11}, {Name: "b", Host: "b.test", Port: 2},
	}}
	want := `{"rev":3,"nodesExt":[{"hostname":"a.test","services":{"kv":1,"kvSSL":11,"mgmt":1,"mgmtSSL":11}},` +
		`{"hostname":"b.test","services":{"kv":2,"mgmt":2},"thisNode":true}],"clusterCapabilities":{}}`
	if got := For(cluster, Client{Reached: reachedAt}).Couchbase("", false).Body; string(got) != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

// vbucketAddresses reads each vbucket's address from the map of the given members.
func vbucketAddresses(t *testing.T, members []Member) []string {
	var config struct{ VBucketServerMap vbucketMap }
	if err := json.Unmarshal(For(Cluster{Members: members}, Client{Reached: reachedAt}).Couchbase("b", false).Body, &config); err != nil {
		t.Fatal(err)
	}
	var addresses []string
	for _, owner := range config.VBucketServerMap.Owners {
		addresses = append(addresses, config.VBucketServerMap.ServerList[owner[0]])
	}
	return addresses
}

func TestVBucketsSpreadEvenlyAndMoveLittle(t *testing.T) {
	var members []Member
	var before []string
	for n := 1; n <= 12; n++ {
		members = append(members, Member{Name: fmt.Sprint("gateway-", n), Host: "::1", Port: n})
		after, shares := vbucketAddresses(t, members), map[string]int{}
		for vb, address := range after {
			shares[address]++
			if n > 1 && address != before[vb] && address != fmt.Sprint("[::1]:", n) {
				t.Fatalf("member %d joined, and vbucket %d moved from %s to %s", n, vb, before[vb], address)
			}
		}
		for address, share := range shares {
			if fair := 1024 / n; len(shares) != n || share < fair*2/3 || share > fair*4/3 {
				t.Errorf("%s holds %d vbuckets, where %d of %d members hold any", address, share, len(shares), n)
			}
		}
		slices.Reverse(members)
		if !slices.Equal(after, vbucketAddresses(t, members)) {
			t.Errorf("the map of %d members depends on their order", n)
		}
		before = after
	}
}

func TestHandedOver(t *testing.T) {
	a, b := Member{Name: "a", Port: 1}, Member{Name: "b", Port: 2}
	for name, c := range map[string]struct {
		members []Member
		want    bool
	}{
		"serving":         {[]Member{a, b}, false},
		"left out":        {[]Member{b}, true},
		"the last to go":  {nil, false},
		"others need TLS": {[]Member{{Name: "b", TLSPort: 2}}, false},
	} {
		if got := For(Cluster{Self: "a", Members: c.members}, Client{Reached: reachedAt}).HandedOver(); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestSniffHTTP(t *testing.T) {
	for in, want := range map[string][2]bool{
		"":               {false, false},
		"GE":             {false, false},
		"P":              {false, false},
		"GET /whoami":    {true, true},
		"POST /":         {true, true},
		"GET key\r\n":    {false, true},
		"get /whoami":    {false, true},
		"\x80":           {false, true},
		"DELETE key\r\n": {false, true},
	} {
		if isHTTP, sure := SniffHTTP([]byte(in)); [2]bool{isHTTP, sure} != want {
			t.Errorf("%q: got %v, %v", in, isHTTP, sure)
		}
	}
}

func TestManagement(t *testing.T) {
	for request, want := range map[string]int{
		"GET /whoami HTTP/1.1\r\nHost: h\r\n\r\n":                                http.StatusOK,
		"GET /pools/default/buckets/shop HTTP/1.1\r\nHost: h\r\n\r\n":            http.StatusOK,
		"GET /pools/default/buckets/a%22b HTTP/1.1\r\nHost: h\r\n\r\n":           http.StatusNotImplemented,
		"GET /pools/default/buckets/shop/scopes HTTP/1.1\r\nHost: h\r\n\r\n":     http.StatusUnauthorized,
		"DELETE /pools/default/buckets/shop HTTP/1.1\r\nHost: h\r\n\r\n":         http.StatusNotImplemented,
		"GET /pools/default/buckets//scopes HTTP/1.1\r\nHost: h\r\n\r\n":         http.StatusNotImplemented,
		"GET /pools HTTP/1.1\r\nHost: h\r\n\r\n":                                 http.StatusNotImplemented,
		"POST /whoami HTTP/1.1\r\nHost: h\r\nContent-Length: 4\r\n\r\nbody":      http.StatusNotImplemented,
		"GET /whoami nonsense\r\n\r\n":                                           http.StatusBadRequest,
		"GET /whoami HTTP/1.1\r\nX: " + strings.Repeat("x", 2*maxManagementHead): http.StatusBadRequest,
	} {
		client, server := net.Pipe()
		go func() { _, _ = io.WriteString(client, request[6:]) }()
		go func() {
			ServeManagement(server, []byte(request[:6]), nil)
			server.Close()
		}()
		response, err := http.ReadResponse(bufio.NewReader(client), nil)
		if err != nil {
			t.Fatalf("%.30q: %v", request, err)
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		client.Close()
		if err != nil || response.StatusCode != want || !json.Valid(body) {
			t.Errorf("%.30q: got %s %s, %v", request, response.Status, body, err)
		}
	}
}

// The Java SDK's waitUntilReady repeats this request until every node is healthy.
func TestABucketIsHealthy(t *testing.T) {
	body := answerTo(httptest.NewRequest(http.MethodGet, "/pools/default/buckets/50%25", nil), nil).body
	var bucket struct {
		Name  string
		Nodes []struct{ Status string }
	}
	if err := json.Unmarshal(body, &bucket); err != nil || bucket.Name != "50%" || len(bucket.Nodes) != 1 || bucket.Nodes[0].Status != "healthy" {
		t.Errorf("got %s, %v", body, err)
	}
}
