package clustermap

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/redcouch/redcouch/store"
)

// The bounds of a management request.
const (
	managementTimeout = 5 * time.Second
	maxManagementHead = 16 << 10
	maxManagementBody = 1 << 20
)

// SniffHTTP reports whether a connection's first bytes begin an HTTP request.
// Until it is sure, the caller reads more. No memcached command is in capitals.
func SniffHTTP(in []byte) (isHTTP, sure bool) {
	sure = true
	for _, start := range [...]string{"GET /", "POST /", "PUT /", "PATCH /", "DELETE /"} {
		n := min(len(in), len(start))
		if string(in[:n]) != start[:n] {
			continue
		}
		if n == len(start) {
			return true, true
		}
		sure = false
	}
	return false, sure
}

// ServeManagement answers one HTTP request, of which head has been read. The
// caller then closes conn.
//
// Couchbase SDKs insist on a management port that says who they are and that
// their bucket is healthy. The cluster map names the data port for it, which
// every client can reach. The answers tell nothing of the cluster, not even
// whether a bucket is in use, so they need no login.
func ServeManagement(conn net.Conn, head []byte) {
	if conn.SetDeadline(time.Now().Add(managementTimeout)) != nil {
		return
	}
	in := &io.LimitedReader{R: io.MultiReader(bytes.NewReader(head), conn), N: maxManagementHead}
	request, err := http.ReadRequest(bufio.NewReader(in))
	if err != nil {
		writeManagement(conn, http.StatusBadRequest, `{"errors":{"_":"malformed HTTP request"}}`)
		return
	}
	// Closing with the body unread would reset the connection, and lose the answer.
	in.N = maxManagementBody
	_, _ = io.Copy(io.Discard, request.Body)

	status, body := answerManagement(request)
	writeManagement(conn, status, body)
}

func answerManagement(request *http.Request) (status int, body string) {
	bucket, namesBucket := strings.CutPrefix(request.URL.Path, "/pools/default/buckets/")
	switch {
	case request.Method != http.MethodGet:
	case request.URL.Path == "/whoami":
		return http.StatusOK, `{"id":"","domain":"anonymous","roles":[]}`
	case namesBucket && store.ValidNamespace(bucket):
		// The Java SDK waits until every node listed is healthy. The one node is
		// this gateway, which can serve any key. A valid name needs no escaping.
		return http.StatusOK, `{"name":"` + bucket + `","bucketType":"ephemeral","replicaNumber":0,` +
			`"nodes":[{"status":"healthy","clusterMembership":"active","thisNode":true}]}`
	}
	return http.StatusNotImplemented, `{"errors":{"_":"not supported: RedCouch Gateway serves key-value calls only"}}`
}

func writeManagement(w io.Writer, status int, body string) {
	response := http.Response{
		StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header:        http.Header{"Content-Type": {"application/json"}},
		ContentLength: int64(len(body)),
		Body:          io.NopCloser(strings.NewReader(body)),
	}
	buffered := bufio.NewWriter(w)
	// A client that has gone needs no answer.
	_ = response.Write(buffered)
	_ = buffered.Flush()
}
