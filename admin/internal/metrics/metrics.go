// Package metrics serves a node's figures to Prometheus.
//
// It counts nothing itself. Each scrape reads the gateway's counters and the
// router's, so metrics cost nothing between scrapes. Labels come from fixed
// lists, from Redis's topology and from the operator's namespaces, never from a
// client.
package metrics

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/credentials/certs"
	"github.com/redcouch/redcouch/routing"
)

const maxScrapes = 4

// Source is a node to describe.
type Source struct {
	Gateway      *gateway.Gateway
	Backends     *backend.Set
	Status       func() Status
	Certificates func() []certs.End
}

// Status is what the control plane knows of the node.
type Status struct {
	Cluster, Node, Version string
	Ready, EtcdUp          bool
	EtcdAlarms             []string
	OutOfTouch, Refused    int
}

// Handler serves /metrics.
func Handler(source Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source, new(sync.Map)}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError,
	})
}

type collector struct {
	Source
	// first has the value of each of Redis's counters at the first scrape.
	first *sync.Map
}

// Describe names nothing, as the store's metrics come and go with the store.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	out, status := scrape(ch), c.Status()
	out.flag("info", "Always 1. The labels say which node this is.", true,
		prometheus.Labels{"cluster": status.Cluster, "node": status.Node, "version": status.Version})
	out.flag("ready", "1 while /readyz succeeds.", status.Ready, nil)
	out.flag("etcd_up", "1 while this node follows etcd.", status.EtcdUp, nil)
	for _, alarm := range []string{etcd.NoSpace, etcd.Corrupt} {
		out.flag("etcd_alarm", "1 while etcd has raised this alarm, and refuses changes.",
			slices.Contains(status.EtcdAlarms, alarm), prometheus.Labels{"alarm": alarm})
	}
	out.gauge("nodes_out_of_touch", "Nodes that vanished from etcd without leaving, and are not forgotten.", float64(status.OutOfTouch), nil)
	out.gauge("namespaces_refused", "Namespaces that this node does not serve, since their Redis is the wrong one or another cluster's.", float64(status.Refused), nil)
	out.certificates(c.Certificates())
	out.migrations(c.Backends.Migrations())
	out.counters("", c.Gateway.Counters(), nil)
	for _, n := range c.Gateway.Namespaces() {
		out.counters("namespace_", n.Counters, prometheus.Labels{"namespace": n.Name})
	}

	for _, verb := range c.Gateway.Operations() {
		for result, n := range verb.Results {
			out.count("operations", "Operations by verb and result.", n, prometheus.Labels{"verb": verb.Verb, "result": result})
		}
		out.histogram("operation_duration", "Time from an operation's arrival until its batch had run.",
			verb.Latency, prometheus.Labels{"verb": verb.Verb})
	}

	for _, b := range c.Backends.Figures(context.Background()) {
		labels := prometheus.Labels{"backend": b.Name}
		out.flag("store_up", "1 if the whole store gave its figures for this scrape.", b.Err == nil, labels)
		out.counters("store_", c.sinceFirst(b), labels)
		for _, shard := range b.Shards() {
			out.shard(b.Name, shard)
		}
		if b.Redis == nil {
			continue
		}
		for zone, n := range b.Redis.Router().ReadsByZone() {
			out.count("zone_reads", "Reads that the Redis servers of this zone have answered.", n, prometheus.Labels{"backend": b.Name, "zone": zone})
		}
	}
}

// sinceFirst has Redis's counters begin at 0 with this process. Prometheus would take
// any lower value after a restart for that many new evictions.
func (c collector) sinceFirst(b backend.Figures) []gateway.Counter {
	for i, counter := range b.Counters {
		if b.Redis != nil && (counter.Name == "evictions" || counter.Name == "reclaimed") {
			first, _ := c.first.LoadOrStore(b.Name+" "+counter.Name, counter.Total)
			b.Counters[i].Total -= min(first.(uint64), counter.Total)
		}
	}
	return b.Counters
}

// scrape takes the metrics of one scrape, named without prefix or suffix.
type scrape chan<- prometheus.Metric

func (s scrape) shard(backend string, shard routing.ShardStats) {
	labels := prometheus.Labels{"backend": backend, "shard": strings.ToValidUTF8(shard.Addr, "?")}
	s.flag("shard_up", "0 while the last attempt to connect to this master has failed.", shard.Connected, labels)
	s.gauge("shard_slots", "Hash slots that this master owns.", float64(shard.Slots), labels)
	s.count("shard_commands", "Calls sent to this master, with retries.", shard.Calls, labels)
	s.count("shard_errors", "Calls that got no reply, or an error.", shard.Errors, labels)
	s.count("shard_redirects", "Calls that were answered MOVED or ASK.", shard.Redirects, labels)
	s.histogram("shard_duration", "Time from queueing a call until its reply.", shard.Latency, labels)
	for kind, n := range shard.Refusals {
		s.count("shard_refusals", "Error replies from this master, by kind.", n, prometheus.Labels{"backend": backend, "shard": labels["shard"], "kind": kind})
	}
}

func (s scrape) certificates(ends []certs.End) {
	near := 0.0
	for _, end := range ends {
		s.gauge("certificate_expiry_timestamp_seconds", "When a certificate in this file expires.",
			float64(end.At.Unix()), prometheus.Labels{"file": strings.ToValidUTF8(end.File, "?")})
		if end.Near {
			near++
		}
	}
	s.gauge("certificates_expiring", "Files with a certificate that has expired, or soon will.", near, nil)
}

func (s scrape) counters(prefix string, counters []gateway.Counter, labels prometheus.Labels) {
	for _, c := range counters {
		if c.Gauge {
			s.gauge(prefix+c.Name, c.Help, float64(c.Total), labels)
		} else {
			s.count(prefix+strings.TrimPrefix(c.Name, "total_"), c.Help, c.Total, labels)
		}
	}
}

func (s scrape) flag(name, help string, on bool, labels prometheus.Labels) {
	value := 0.0
	if on {
		value = 1
	}
	s.gauge(name, help, value, labels)
}

func (s scrape) gauge(name, help string, value float64, labels prometheus.Labels) {
	s.send(prometheus.NewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value))
}

func (s scrape) count(name, help string, n uint64, labels prometheus.Labels) {
	s.send(prometheus.NewConstMetric(describe(name+"_total", help, labels), prometheus.CounterValue, float64(n)))
}

func (s scrape) histogram(name, help string, h gateway.Histogram, labels prometheus.Labels) {
	buckets, total := make(map[float64]uint64, len(h.Bounds)), uint64(0)
	for i, n := range h.Counts {
		if total += n; i < len(h.Bounds) {
			buckets[h.Bounds[i].Seconds()] = total
		}
	}
	s.send(prometheus.NewConstHistogram(describe(name+"_seconds", help, labels), total, h.Sum.Seconds(), buckets))
}

func (s scrape) send(metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
	s <- metric
}

func describe(name, help string, labels prometheus.Labels) *prometheus.Desc {
	return prometheus.NewDesc("redcouch_"+name, help, nil, labels)
}
