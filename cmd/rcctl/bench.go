package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/internal/units"
)

// benchOptions is the flags of bench.
type benchOptions struct {
	config           load.Config
	duration, warmUp time.Duration
	valueSize        string
	preload          bool
}

func (a *app) benchCommand() *cobra.Command {
	o := &benchOptions{config: load.Defaults()}
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the throughput and latency of a memcached endpoint",
		Long: `Put --server under load, check every reply, and print throughput and latency.
It may be a gateway, a memcached or another proxy. Only keys that start with
--prefix are touched.

Each connection sends --pipeline requests, and reads all their replies before it
sends more. With --rate, latency is counted from when a request should have been
sent. So if the server stalls, every request that had to wait shows it.

A wrong reply stops the run. Errors are counted, and make the exit code 1.`,
		Example: `  rcctl bench
  rcctl bench --protocol meta --connections 16 --pipeline 16 --duration 30s
  rcctl bench --rate 20000 --mix get=8,set=1,incr=1 --distribution zipf -o json`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := a.resolveBench(o); err != nil {
				return err
			}
			return a.runBench(cmd.Context(), o)
		},
	}
	c, flags := &o.config, cmd.Flags()
	flags.StringVar(&c.Protocol, "protocol", c.Protocol, "the memcached protocol to speak: text, binary or meta")
	flags.IntVarP(&c.Connections, "connections", "c", c.Connections, "the number of connections")
	flags.IntVar(&c.Pipeline, "pipeline", c.Pipeline, "the requests that a connection sends at once")
	flags.DurationVarP(&o.duration, "duration", "d", 10*time.Second, "how long to measure")
	flags.DurationVar(&o.warmUp, "warm-up", 0, "how long to run before measuring")
	flags.Float64Var(&c.Rate, "rate", 0, "requests a second over all connections (default: as fast as replies come)")
	flags.IntVar(&c.Reconnect, "reconnect", 0, "replace a connection after `N` requests (default: never)")
	flags.Var(&c.Mix, "mix", "how often to send each of get, set, delete, incr, append and touch, as in get=9,set=1")
	flags.IntVar(&c.Keys, "keys", c.Keys, "the number of keys")
	flags.StringVar(&c.Distribution, "distribution", c.Distribution, "how keys are picked: uniform, or zipf for a few hot keys")
	flags.IntVar(&c.KeysPerGet, "keys-per-get", c.KeysPerGet, "the keys in each get")
	flags.Float64Var(&c.Misses, "misses", 0, "the share of keys read that should miss, from 0 to 1")
	flags.StringVar(&c.Prefix, "prefix", c.Prefix, "what every key starts with")
	flags.StringVar(&o.valueSize, "value-size", "100B", "the `SIZE` of each value, such as 64KiB")
	flags.Var((*lifetime)(&c.TTL), "ttl", "how long each item lives, such as 10m or 7d, or 0 for ever")
	flags.BoolVar(&o.preload, "preload", true, "store every key before measuring")
	completeFlag(cmd, "protocol", oneOf(load.Text, load.Binary, load.Meta))
	completeFlag(cmd, "distribution", oneOf(load.Uniform, load.Zipf))
	return cmd
}

// resolveBench checks the flags, and completes the load from them.
func (a *app) resolveBench(o *benchOptions) error {
	target, err := a.clientConfig()
	if err != nil {
		return err
	}
	c := &o.config
	c.Server.Addr, c.Server.TLS, c.Server.User, c.Server.Password = target.Addrs[0], target.TLS, target.User, target.Password
	size, isSize := units.ParseSize(o.valueSize)
	c.ValueSize, c.Timeout = int(min(size, 1<<62)), a.requestTimeout
	switch {
	case !isSize:
		return usagef("--value-size must be a size such as 100B or 64KiB, not %q", o.valueSize)
	case len(target.Addrs) > 1:
		return usagef("bench measures one --server. Run one for each address")
	case o.duration <= 0 || o.warmUp < 0:
		return usagef("--duration must be above 0, and --warm-up cannot be negative")
	}
	if err := c.Check(); err != nil {
		return usagef("%v", err)
	}
	return nil
}

// benchReport is the output of bench.
type benchReport struct {
	Protocol          string  `json:"protocol"`
	Connections       int     `json:"connections"`
	Pipeline          int     `json:"pipeline"`
	Mix               string  `json:"mix"`
	ValueSize         int     `json:"value_size"`
	Seconds           float64 `json:"duration_seconds"`
	Requests          uint64  `json:"requests"`
	Keys              uint64  `json:"keys"`
	Misses            uint64  `json:"misses"`
	Errors            uint64  `json:"errors"`
	RequestsPerSecond float64 `json:"requests_per_second"`
	KeysPerSecond     float64 `json:"keys_per_second"`
	P50               float64 `json:"p50_seconds"`
	P99               float64 `json:"p99_seconds"`
	P999              float64 `json:"p999_seconds"`
	Max               float64 `json:"max_seconds"`
}

func (a *app) runBench(ctx context.Context, o *benchOptions) error {
	c := o.config
	r, err := a.measure(ctx, o)
	if err != nil {
		return fmt.Errorf("cannot measure %s: %w", c.Server.Addr, err)
	}
	report := benchReport{
		Protocol: c.Protocol, Connections: c.Connections, Pipeline: c.Pipeline, Mix: c.Mix.String(), ValueSize: c.ValueSize,
		Seconds: r.Elapsed.Seconds(), Requests: r.Requests, Keys: r.Keys, Misses: r.Misses, Errors: r.Errors,
		RequestsPerSecond: r.PerSecond(r.Requests), KeysPerSecond: r.PerSecond(r.Keys),
		P50: r.P50.Seconds(), P99: r.P99.Seconds(), P999: r.P999.Seconds(), Max: r.Max.Seconds(),
	}
	if report.RequestsPerSecond < 0.95*c.Rate {
		a.warn(fmt.Sprintf("only %s of the %s requests a second were answered", show.Rate(report.RequestsPerSecond), show.Rate(c.Rate)))
	}
	if r.Errors > 0 {
		err = fmt.Errorf("%s failed, the first because %w", show.Count(r.Errors, "request"), r.FirstError)
	}
	return cmp.Or(a.print(report, func(w io.Writer) { writeBench(w, report, r) }), ctx.Err(), err)
}

// measure runs the phases of a benchmark, showing the progress of each.
func (a *app) measure(ctx context.Context, o *benchOptions) (load.Result, error) {
	g, err := load.Connect(ctx, o.config)
	if err != nil {
		return load.Result{}, err
	}
	defer g.Close()
	if o.preload {
		stop := a.watchLoad(g, "storing the keys", 0)
		err = g.Preload()
		stop()
	}
	if err == nil && o.warmUp > 0 {
		stop := a.watchLoad(g, "warming up", o.warmUp)
		_, err = g.Run(o.warmUp)
		stop()
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return load.Result{}, err
	}
	defer a.watchLoad(g, "measuring", o.duration)()
	return g.Run(o.duration)
}

// watchLoad shows g's progress until stop is called.
func (a *app) watchLoad(g *load.Generator, phase string, length time.Duration) (stop func()) {
	bar, start, stopping := show.NewProgress(a.stderr), time.Now(), make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		defer bar.Done()
		for pause.Unless(250*time.Millisecond, stopping) {
			elapsed, done := time.Since(start), g.Progress()
			bar.Update(uint64(elapsed), uint64(length),
				fmt.Sprintf("%s: %s, %s/s", phase, show.Count(done, "request"), show.Rate(float64(done)/elapsed.Seconds())))
		}
	})
	return func() {
		close(stopping)
		watcher.Wait()
	}
}

func writeBench(w io.Writer, report benchReport, r load.Result) {
	throughput := show.Count(uint64(report.RequestsPerSecond), "request") + "/s"
	if r.Keys > r.Requests {
		throughput += ", " + show.Count(uint64(report.KeysPerSecond), "key") + "/s"
	}
	table := show.NewTable()
	table.Row("Load", fmt.Sprintf("%s, %s, pipeline %d, %s, values of %s", report.Protocol,
		show.Count(report.Connections, "connection"), report.Pipeline, report.Mix, humanize.IBytes(uint64(report.ValueSize))))
	table.Row("Requests", fmt.Sprintf("%s in %.1fs, %s", humanize.Comma(int64(r.Requests)), report.Seconds, show.Count(r.Errors, "error")))
	table.Row("Misses", show.Percent(float64(r.Misses)/float64(max(r.Keys, 1))))
	table.Row("Throughput", throughput)
	table.Row("Latency", fmt.Sprintf("p50 %s, p99 %s, p99.9 %s, max %s",
		show.Latency(r.P50), show.Latency(r.P99), show.Latency(r.P999), show.Latency(r.Max)))
	table.Print(w)
}
