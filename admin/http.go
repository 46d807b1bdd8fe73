package admin

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/admin/internal/metrics"
)

// routes declares what --http serves.
func (s *service) routes() *http.ServeMux {
	mux := http.NewServeMux()
	// Neither probe looks at etcd or Redis. Their outage is the same for every
	// node, and restarting or unlisting all the nodes would only add to it.
	mux.Handle("GET /healthz", probe(func() error { return nil }))
	mux.Handle("GET /readyz", probe(s.unready))
	mux.Handle("GET /metrics", metrics.Handler(metrics.Source{
		Gateway: s.gateway, Backends: s.backends, Certificates: s.certificateEnds,
		Status: func() metrics.Status {
			return metrics.Status{
				Cluster: s.config.Cluster, Node: s.identity.Name, Version: s.config.Version,
				Ready: s.unready() == nil, EtcdUp: s.agent.Outage() == nil,
				EtcdAlarms: s.agent.Alarms(), OutOfTouch: s.agent.OutOfTouch(), Refused: len(s.self().Refuses),
			}
		},
	}))
	if s.config.Pprof {
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}
	return mux
}

func probe(fault func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := fault(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// serveHTTP serves l in the background until stop is called.
func (s *service) serveHTTP(l net.Listener) (stop func()) {
	server := &http.Server{
		Handler:        s.routes(),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   30 * time.Second, // pprof extends it by the length of a profile
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       s.log.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
	}
	s.tasks.Go(func() {
		if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the HTTP server has stopped", "error", err)
		}
	})
	return func() { server.Close() }
}
