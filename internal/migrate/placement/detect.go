package placement

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// SampleSize is how many keys of each server Detect wants.
const SampleSize = 1000

const (
	// leastKeys makes it a one in a million chance that a wrong scheme fits.
	leastKeys = 40
	// detectedScore is high, since a ring with a slightly wrong weight still
	// places most keys. The rest of 100% is for copies left over from outages.
	detectedScore = 0.95
	// mostScored bounds the work on a large pool.
	mostScored = 3000
)

// Sample holds, for each server of a pool, some of the keys that it has.
type Sample [][][]byte

// Match is a placement, and how well it explains a Sample.
type Match struct {
	Scheme Scheme
	Prefix string
	// Score is the share of the Keys that are on the server where it puts them.
	// It is near 1 for the right placement, and near 1/servers for a wrong one.
	Score float64
	Keys  int
}

// Detect finds the placement that explains sample. If the user has named the
// scheme or the prefix, it looks only for the other. A named scheme is refused
// only if the keys speak against it. The errors name rcctl's flags.
func Detect(servers []Server, sample Sample, scheme Scheme, prefix string) (Match, error) {
	if len(servers) <= 1 || scheme != "" {
		if _, err := New(scheme, servers, prefix); err != nil || len(servers) == 1 {
			return Match{Scheme: scheme, Score: 1}, err
		}
	} else if err := checkServers(servers); err != nil {
		return Match{}, err
	}
	keys := sightings(sample)
	switch {
	case len(keys) >= leastKeys:
	case scheme != "":
		return Match{Scheme: scheme, Prefix: prefix, Score: 1}, nil
	default:
		return Match{}, fmt.Errorf("the pool holds %d keys, too few to tell how its clients place them; give --placement, one of %s",
			len(keys), usualSchemes())
	}

	prefixes := []string{prefix}
	if prefix == "" {
		prefixes = commonPrefixes(keys)
	}
	best := bestMatch(servers, keys, scheme, prefixes)
	chance := 1 / float64(len(servers))
	if best.Score >= detectedScore || scheme != "" && best.Score >= (1+chance)/2 {
		return best, nil
	}
	return best, mismatch(servers, keys, scheme, best)
}

// sighting is a key, and the servers on which it was seen.
type sighting struct {
	key     []byte
	servers []int
}

func sightings(sample Sample) []sighting {
	var keys []sighting
	index := map[string]int{}
	for server, listed := range sample {
		for _, key := range listed[:min(len(listed), max(mostScored/len(sample), leastKeys))] {
			if _, seen := index[string(key)]; !seen {
				index[string(key)], keys = len(keys), append(keys, sighting{key: key})
			}
			s := &keys[index[string(key)]]
			s.servers = append(s.servers, server)
		}
	}
	return keys
}

// commonPrefixes returns the empty prefix, and then ever longer ones, each of
// which at least half of the keys have.
func commonPrefixes(keys []sighting) []string {
	prefixes := []string{""}
	for prefix := []byte{}; ; prefixes = append(prefixes, string(prefix)) {
		var counts [256]int
		for _, s := range keys {
			if len(s.key) > len(prefix)+1 && bytes.HasPrefix(s.key, prefix) {
				counts[s.key[len(prefix)]]++
			}
		}
		most := slices.Max(counts[:])
		if 2*most < len(keys) {
			return prefixes
		}
		prefix = append(prefix, byte(slices.Index(counts[:], most)))
	}
}

// bestMatch prefers, among equals, the shorter prefix and then the earlier rule.
func bestMatch(servers []Server, keys []sighting, only Scheme, prefixes []string) (best Match) {
	for _, r := range rules() {
		if only != "" && r.scheme != only {
			continue
		}
		p := Placement{pick: r.build(servers)}
		for _, prefix := range prefixes {
			p.prefix = []byte(prefix)
			score := p.score(keys)
			if best.Scheme == "" || score > best.Score || score == best.Score && len(prefix) < len(best.Prefix) {
				best = Match{r.scheme, prefix, score, len(keys)}
			}
		}
	}
	return best
}

func (p *Placement) score(keys []sighting) float64 {
	right := 0
	for _, s := range keys {
		if slices.Contains(s.servers, p.Place(s.key)) {
			right++
		}
	}
	return float64(right) / float64(len(keys))
}

// mismatch says why best will not do, and what is likeliest to help.
func mismatch(servers []Server, keys []sighting, named Scheme, best Match) error {
	found := fmt.Sprintf("no known placement fits the pool: the best, %s, explains %.0f%% of %d keys", best.Scheme, 100*best.Score, best.Keys)
	prefixes := commonPrefixes(keys)
	if named != "" {
		found = fmt.Sprintf("the placement %s explains only %.0f%% of %d keys", named, 100*best.Score, best.Keys)
	}
	if other := bestMatch(servers, keys, "", prefixes); other.Score >= detectedScore {
		return fmt.Errorf("%s; they fit --placement %s --strip-prefix %q", found, other.Scheme, other.Prefix)
	}
	if order := clientOrder(servers, keys, prefixes); order != nil {
		return fmt.Errorf("%s; they fit if the servers are listed as %s", found, strings.Join(order, ","))
	}
	return fmt.Errorf("%s. List every server as the clients do, in their order, as ADDRESS*WEIGHT=NAME where they give it a weight "+
		"or another name. Give --strip-prefix if they add a prefix to keys, and --placement to accept a pool with many leftover copies", found)
}

// clientOrder returns the servers in an order under which a scheme that goes by
// the list fits, or nil.
func clientOrder(servers []Server, keys []sighting, prefixes []string) []string {
	for _, r := range usualRules() {
		p := Placement{pick: r.build(servers)}
		for _, prefix := range prefixes {
			p.prefix = []byte(prefix)
			// Each place in the list belongs to the server that has its keys.
			votes := make([]map[int]int, len(servers))
			for i := range votes {
				votes[i] = map[int]int{}
			}
			for _, s := range keys {
				votes[p.Place(s.key)][s.servers[0]]++
			}
			if order, right := elect(servers, votes); order != nil && float64(right) >= detectedScore*float64(len(keys)) {
				return order
			}
		}
	}
	return nil
}

// elect gives each place the server with most votes for it. The order is nil if
// that leaves a server out.
func elect(servers []Server, votes []map[int]int) (order []string, total int) {
	for _, counts := range votes {
		winner := 0
		for server, n := range counts {
			if n > counts[winner] {
				winner = server
			}
		}
		name := servers[winner].String()
		if slices.Contains(order, name) {
			return nil, 0
		}
		order, total = append(order, name), total+counts[winner]
	}
	return order, total
}
