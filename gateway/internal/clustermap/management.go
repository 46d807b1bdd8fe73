package clustermap

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"time"
)

// The bounds of a management request.
const (
	managementTimeout = 5 * time.Second
	maxManagementHead = 16 << 10
	maxManagementBody = 1 << 20
	maxManagementForm = 4 << 10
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
// every client can reach.
func ServeManagement(conn net.Conn, head []byte, m Manager) {
	if conn.SetDeadline(time.Now().Add(managementTimeout)) != nil {
		return
	}
	in := &io.LimitedReader{R: io.MultiReader(bytes.NewReader(head), conn), N: maxManagementHead}
	request, err := http.ReadRequest(bufio.NewReader(in))
	if err != nil {
		refusal(http.StatusBadRequest, "malformed HTTP request").write(conn)
		return
	}
	// Closing with the body unread would reset the connection, and lose the answer.
	in.N = maxManagementBody
	form, err := io.ReadAll(io.LimitReader(request.Body, maxManagementForm))
	rest, _ := io.Copy(io.Discard, request.Body)
	if err != nil || rest > 0 {
		refusal(http.StatusBadRequest, "the request's body is cut short or too long").write(conn)
		return
	}
	request.Body = io.NopCloser(bytes.NewReader(form))
	answerTo(request, m).write(conn)
}

func answerTo(request *http.Request, m Manager) answer {
	mux, a := http.NewServeMux(), unserved
	for pattern, call := range routes {
		mux.HandleFunc(pattern, func(_ http.ResponseWriter, r *http.Request) { a = call.serve(m, r) })
	}
	mux.ServeHTTP(discard{}, request)
	return a
}

// discard drops what a ServeMux itself answers.
type discard struct{}

func (discard) Header() http.Header         { return http.Header{} }
func (discard) Write(b []byte) (int, error) { return len(b), nil }
func (discard) WriteHeader(int)             {}

func (a answer) write(conn net.Conn) {
	response := http.Response{
		StatusCode: a.status, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header:        http.Header{"Content-Type": {"application/json"}},
		ContentLength: int64(len(a.body)),
		Body:          io.NopCloser(bytes.NewReader(a.body)),
	}
	buffered := bufio.NewWriter(conn)
	// A client that has gone needs no answer.
	_ = conn.SetWriteDeadline(time.Now().Add(managementTimeout))
	_ = response.Write(buffered)
	_ = buffered.Flush()
}
