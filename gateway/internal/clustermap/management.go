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
	request.Body = io.NopCloser(bytes.NewReader(form))
	e := exchange{manager: m, whole: err == nil && rest == 0, answer: unserved}
	mux.ServeHTTP(&e, request)
	e.write(conn)
}

// exchange is one request, as mux passes it on. It drops what mux itself writes.
type exchange struct {
	answer
	manager Manager
	whole   bool // all of the request's body is there
}

func (*exchange) Header() http.Header         { return http.Header{} }
func (*exchange) Write(b []byte) (int, error) { return len(b), nil }
func (*exchange) WriteHeader(int)             {}

var mux = func() *http.ServeMux {
	mux := http.NewServeMux()
	handle := func(pattern string, call route) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if e, ok := w.(*exchange); ok && e.whole {
				e.answer = call(e.manager, r)
			} else if ok {
				e.answer = refusal(http.StatusBadRequest, "the request's body is cut short or too long")
			}
		})
	}
	handle("GET /whoami", func(Manager, *http.Request) answer {
		return answer{http.StatusOK, []byte(`{"id":"","domain":"anonymous","roles":[]}`)}
	})
	handle("POST /controller/changePassword", func(Manager, *http.Request) answer { return missingFeature })
	for pattern, call := range routes {
		handle(pattern, call.serve)
	}
	return mux
}()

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
