package doctor

import (
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/routing/topology"
)

func checkSentinels(r *Redis, f *findings) {
	severity, effect := warning, "a failover needs most of the Sentinels"
	if !slices.ContainsFunc(r.Sentinels, func(w topology.Witness) bool { return w.Err == nil }) {
		severity, effect = failure, "with none left, the gateways would miss a failover"
	}
	for _, w := range r.Sentinels {
		switch {
		case w.Err != nil:
			f.add(severity, w.Addr, fmt.Sprintf("this Sentinel names no master (%v); %s", w.Err, effect),
				"Start it. If it is gone for good, take it out of --redis and run SENTINEL RESET on the others")
		case len(r.Masters) == 1 && w.Master != r.Masters[0].Addr:
			f.add(warning, w.Addr, fmt.Sprintf("this Sentinel names the master %s, but the gateway uses %s", w.Master, r.Masters[0].Addr),
				"Unless a failover is under way, point it at the right master with SENTINEL REMOVE and SENTINEL MONITOR")
		case w.Ambiguity != nil:
			f.add(warning, w.Addr, fmt.Sprintf("a gateway that starts now would not serve, since this is %v", w.Ambiguity),
				"Add ?master=NAME to --redis. The running gateways follow the master that they began with")
		}
	}
}
