// Bench compares the gateway with twemproxy, and prints the result as Markdown.
// It is what `make bench` runs.
//
//	workloads ─▶ lab: start each side ─▶ rounds, sides in turn ─▶ report
//
// Every server is a real process on loopback. The load comes from this process,
// on one thread, and is the same for every side of a workload. A ratio is taken
// within each round, so that a machine whose speed drifts affects both sides.
//
// To try one row briefly:
//
//	make bench ARGS='-workloads get-64k -config defaults -rounds 3'
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

type options struct {
	workloads []workload
	rounds    int
	duration  time.Duration
	redisArgs string
	only      *configuration // if given, no other is compared with twemproxy
	gateway   variant
	against   variant // if given, it takes the place of twemproxy
}

// variant is a way to run the gateway. Its zero value is the checkout's.
type variant struct{ binary, args, env string }

func (v *variant) declare(flags *flag.FlagSet, name, which string) {
	flags.StringVar(&v.binary, name, "", "the `program` of "+which+" (default: built from the checkout)")
	flags.StringVar(&v.args, name+"-args", "", "more `arguments` for "+which+", separated by spaces")
	flags.StringVar(&v.env, name+"-env", "", "`NAME=value` pairs for "+which+", separated by spaces")
}

func parseOptions(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	names := flags.String("workloads", "*", "comma-separated `names` or patterns, of: "+strings.Join(workloadNames(), ", "))
	flags.Func("config", "compare only the configuration of this `name`: defaults, hashes, near or stale", func(name string) (err error) {
		o.only, err = findConfiguration(name)
		return err
	})
	flags.IntVar(&o.rounds, "rounds", 5, "how often each side is measured; at most 3 times where there is no target")
	flags.DurationVar(&o.duration, "duration", 300*time.Millisecond, "of one measurement; twice that where there is a target")
	flags.StringVar(&o.redisArgs, "redis-args", "", "more `arguments` for every redis-server, separated by spaces")
	o.gateway.declare(flags, "gateway", "the gateway")
	o.against.declare(flags, "against", "a second gateway, which takes the place of twemproxy")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; name workloads with -workloads", flags.Arg(0))
	}
	if o.rounds < 1 || o.duration <= 0 {
		return o, errors.New("-rounds and -duration must be above 0")
	}
	if o.against != (variant{}) && o.only == nil {
		o.only = defaults
	}
	var err error
	o.workloads, err = selectWorkloads(*names)
	return o, err
}

func main() {
	o, err := parseOptions(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	// A second thread would mostly spin, on a core that the servers need.
	runtime.GOMAXPROCS(1)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	scope := &harness.Scope{}
	outcomes, err := run(ctx, scope, o)
	scope.Close()
	stop()

	// What was measured before a failure is still worth having.
	if len(outcomes) > 0 {
		writeReport(os.Stdout, o, outcomes)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, t harness.T, o options) ([]outcome, error) {
	l := &lab{t: t, options: o, shared: map[*side]*stack{}, clusters: map[*configuration]*harness.Cluster{}}
	var outcomes []outcome
	var failures error
	for i, w := range o.workloads {
		t.Logf("[%d/%d] %s", i+1, len(o.workloads), w.name)
		if _, err := os.Stat(serverFolder(w.server)); w.server != "" && err != nil {
			t.Logf("  left out, since it needs micromamba")
			continue
		}
		switch result, err := l.measure(ctx, w); {
		case ctx.Err() != nil:
			return outcomes, errors.New("interrupted")
		case err != nil:
			t.Logf("  failed: %v", err)
			failures = errors.Join(failures, fmt.Errorf("%s: %w", w.name, err))
		default:
			outcomes = append(outcomes, result)
		}
	}
	return outcomes, failures
}
