package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/routing/topology"
)

const fullCoverage = "cluster-require-full-coverage"

func checkSlots(r *Redis, f *findings) {
	if r.Err != nil {
		f.add(failure, "", fmt.Sprintf("Redis does not answer (%v)", r.Err), remedyFor(r.Err, "Start Redis, and check --redis and its login"))
		return
	}
	for _, m := range r.Masters {
		if m.Err != nil {
			f.add(failure, m.Addr, fmt.Sprintf("this master does not answer, so its keys fail (%v)", m.Err),
				remedyFor(m.Err, "Check that it runs and can be reached. If it is down, let a replica take over before you start it, "+
					"since a master that comes back empty also empties its replicas"))
		}
	}
	masters := r.answering()
	if !r.Cluster || len(masters) == 0 {
		return
	}
	if i := slices.IndexFunc(masters, func(m Master) bool { return m.Nodes == "" }); i >= 0 {
		f.refused(masters[i], "CLUSTER NODES", "that all 16384 slots have an owner")
		return
	}
	if missing := unowned(masters); missing != "" {
		f.add(failure, "", "no master owns "+missing+", so the keys there fail",
			"Run 'redis-cli --cluster fix "+masters[0].Addr+"' once every master answers")
	}
	for _, m := range masters {
		if strings.Contains(m.Nodes, "->-") || strings.Contains(m.Nodes, "-<-") {
			f.add(warning, m.Addr, "a slot is being moved, and flush_all cannot finish until it has",
				"Let the resharding end. If none is running, run 'redis-cli --cluster fix "+masters[0].Addr+"'")
		}
	}
	for _, m := range masters {
		if m.Config[fullCoverage] == "yes" && len(r.Masters) > 1 {
			f.add(note, m.Addr, "it stops serving whenever any other shard is down",
				"Set "+fullCoverage+" no on every Redis server, so that a dead shard affects only its own keys")
		}
	}
}

// unowned describes the slots that have no owner, or returns "". A master is
// believed about itself, since the others go on crediting it with slots that it
// has dropped. Their word counts only for a master that did not answer.
func unowned(masters []Master) string {
	// A line is: id address flags master ping pong epoch link slots...
	own, hearsay := map[string][]string{}, map[string][]string{}
	for _, m := range masters {
		for line := range strings.Lines(m.Nodes) {
			if f := strings.Fields(line); len(f) >= 8 && strings.Contains(f[2], "myself") {
				own[f[0]] = f[8:]
			} else if len(f) >= 8 {
				hearsay[f[0]] = append(hearsay[f[0]], f[8:]...)
			}
		}
	}
	maps.Copy(hearsay, own)
	var owned [topology.Slots]bool
	for _, text := range slices.Concat(slices.Collect(maps.Values(hearsay))...) {
		var first, last uint
		if n, _ := fmt.Sscanf(text, "%d-%d", &first, &last); n > 0 {
			for slot := first; slot <= max(first, last) && slot < topology.Slots; slot++ {
				owned[slot] = true
			}
		}
	}
	first, missing := slices.Index(owned[:], false), 0
	for _, ok := range owned {
		if !ok {
			missing++
		}
	}
	switch missing {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("slot %d", first)
	}
	return fmt.Sprintf("%d slots, of which the first is %d", missing, first)
}
