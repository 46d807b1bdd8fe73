package placement

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	// leastKeys makes it a one in a million chance that a wrong scheme fits.
	leastKeys = 40
	// detectedScore is high, since a ring with a slightly wrong weight still
	// places most keys. The rest of 100% is for copies left over from outages.
	detectedScore = 0.95
	// groupScore is lower, since a group's few keys tell its share less exactly.
	groupScore = 0.9
	// An outage leaves second copies of at most half of the keys. Clients that
	// replicate leave them of nearly all.
	replicatedShare, leastReplicated = 0.8, 10
)

// phpSessions is the default prefix and placement of PHP's sessions. PHP places its other
// keys differently.
var phpSessions = Group{"memc.sess.key.", "libmemcached-consistent", true}

// ErrDoubt marks a failure of Detect that comes with usable rules. Some keys are
// not where those put them.
var ErrDoubt = errors.New("some keys would be lost or go stale")

// Match is a placement, and how well it explains a Sample.
type Match struct {
	Rules
	Verdict
	// Each has a verdict for each of the Groups, and last for the other keys.
	Each []Verdict
	// Replicated has the prefixes of the keys whose clients keep copies on other servers too.
	Replicated [][]byte
	// Trusted says that the keys were too few to check the rules that were named.
	Trusted bool
	// Warnings are what the keys left open.
	Warnings []string
}

// Verdict is how well some keys are explained. It leaves out those that are on
// several servers, which prove nothing.
type Verdict struct {
	// Score is the share of the Keys that are on the server where the rules put
	// them. It is near 1 for the right ones, and near 1/servers for wrong ones.
	Score float64
	Keys  int
}

// detection is one run of Detect.
type detection struct {
	*pickers
	named Rules
	rules Rules
	keys  []*sighting // each on one server
}

// Detect finds the rules that explain sample. It looks only for what the user has
// not named, and refuses what is named only if the keys speak against it. The
// errors name rcctl's flags.
func Detect(list []Server, sample *Sample, named Rules) (Match, error) {
	if err := checkServers(list); err != nil {
		return Match{}, err
	}
	d := &detection{pickers: newPickers(list), named: named}
	for _, g := range named.all() {
		if _, err := d.of(g.Scheme); err != nil && g.Scheme != "" {
			return Match{}, err
		}
	}
	if d.servers == 1 {
		return Match{Rules: Rules{Scheme: named.Scheme}, Verdict: Verdict{Score: 1}}, nil
	}
	seen := sample.sightings()
	d.keys = slices.DeleteFunc(slices.Clone(seen), func(s *sighting) bool { return len(s.servers) > 1 })
	match, err := d.run()
	for _, prefix := range replicated(seen) {
		if err != nil || !d.placesCopies(prefix, seen) {
			return match, fmt.Errorf("%s are on several servers, so their clients keep replicas. That hides which server they read first, "+
				"so give its rule as --placement PREFIX=NAME. For PHP's sessions that is %s, or php-memcache with the memcache extension",
				keysOf(prefix), Quote("--placement", phpSessions.Prefix+"="+string(phpSessions.Scheme)))
		}
		match.Replicated = append(match.Replicated, []byte(prefix))
	}
	if err != nil && (named.Scheme != "" || named.Strip != "" || len(named.Groups) > 0) {
		if other, otherErr := (&detection{pickers: d.pickers, keys: d.keys}).run(); otherErr == nil {
			return match, fmt.Errorf("the placement that was given explains only %.0f%% of %d keys; they fit %s",
				100*d.verdict(d.keys, named).Score, len(d.keys), Quote(other.Flags()...))
		}
	}
	return match, err
}

// placesCopies reports whether the user has named a rule for the keys with prefix, and
// that chooses a server which has them.
func (d *detection) placesCopies(prefix string, seen []*sighting) bool {
	var c count
	place := d.place(d.rules)
	for _, s := range seen {
		if bytes.HasPrefix(s.key, []byte(prefix)) {
			c.add(!slices.Contains(s.servers, place.Place(s.key)))
		}
	}
	// What is named for the rest of PHP's keys says nothing about its sessions.
	sessions := strings.HasPrefix(prefix, phpSessions.Prefix) && d.named.Strip != phpSessions.Prefix
	return 1-c.share() >= groupScore && slices.ContainsFunc(d.named.all(), func(g Group) bool {
		return g.Scheme != "" && strings.HasPrefix(prefix, g.Prefix) && (g.Prefix != "" || !sessions)
	})
}

// replicated returns the prefixes of which nearly all keys are on several servers. None
// begins with another.
func replicated(seen []*sighting) (prefixes []string) {
	counts, all := map[string]count{}, count{}
	for _, s := range seen {
		prefix, _ := shapeOf(s.key)
		c := counts[string(prefix)]
		c.add(len(s.servers) > 1)
		all.add(len(s.servers) > 1)
		counts[string(prefix)] = c
	}
	replicates := func(c count) bool { return c.share() >= replicatedShare && c.bad >= leastReplicated }
	for _, prefix := range slices.Sorted(maps.Keys(counts)) {
		if replicates(counts[prefix]) && (prefixes == nil || !strings.HasPrefix(prefix, prefixes[len(prefixes)-1])) {
			prefixes = append(prefixes, prefix)
		}
	}
	if prefixes == nil && replicates(all) {
		return []string{""}
	}
	return prefixes
}

// run finds the rules. As long as some group of keys is placed no better than by chance,
// it gives that group a rule of its own, and tries again.
func (d *detection) run() (Match, error) {
	d.rules = Rules{d.named.Scheme, d.named.Strip, slices.Clone(d.named.Groups)}
	for i := range d.rules.Groups {
		if g := &d.rules.Groups[i]; !d.fitNamed(g) {
			return Match{}, fmt.Errorf("%s are too few to tell their placement; give %s", keysOf(g.Prefix), Quote("--placement", g.Prefix+"=NAME"))
		}
	}
	if d.named.Scheme == "" && len(d.keys) < leastKeys && len(d.rules.Groups) == 0 {
		return Match{}, fmt.Errorf("the pool holds %d keys, too few to tell how its clients place them; give --placement, one of %s", len(d.keys), usualNames())
	}
	for {
		d.fitRest()
		if d.adoptSessions() {
			continue
		}
		prefix := d.misfit(d.keys, d.place(d.rules))
		if prefix == "" || len(d.rules.Groups) == maxGroups || !d.addGroup(prefix) {
			return d.judge(prefix)
		}
	}
}

func (d *detection) place(rules Rules) *Placement {
	place, _ := d.placement(rules) // Each scheme has been built before.
	return place
}

// governed returns the keys that begin with prefix, less those of a longer group.
func (d *detection) governed(prefix string) []*sighting {
	return slices.DeleteFunc(slices.Clone(d.keys), func(s *sighting) bool {
		return !bytes.HasPrefix(s.key, []byte(prefix)) || slices.ContainsFunc(d.rules.Groups, func(g Group) bool {
			return len(g.Prefix) > len(prefix) && bytes.HasPrefix(s.key, []byte(g.Prefix))
		})
	})
}

// fitNamed finds what the user has left open about g.
func (d *detection) fitNamed(g *Group) bool {
	keys, strips := d.governed(g.Prefix), []string{"", g.Prefix}
	if g.Stripped || g.Prefix == phpSessions.Prefix && len(keys) < leastKeys {
		strips = strips[1:]
	}
	if g.Scheme == "" && len(keys) < leastKeys {
		return false
	}
	f := d.best(keys, g.Scheme, strips)
	g.Scheme, g.Stripped = f.scheme, f.strip != ""
	return true
}

// fitRest finds the rule for the keys of no group. If they are too few to tell,
// they go as the first group does, or beside PHP's sessions as PHP's other keys.
func (d *detection) fitRest() {
	keys, scheme, strips := d.governed(""), d.named.Scheme, []string{d.named.Strip}
	switch groups := d.rules.Groups; {
	case len(keys) >= leastKeys && d.named.Strip == "":
		strips = commonPrefixes(keys)
	case len(keys) < leastKeys && len(groups) > 0 && (scheme == "" || scheme == groups[0].Scheme):
		scheme, strips[0] = groups[0].Scheme, cmp.Or(d.named.Strip, d.rules.stripOf(groups[0]))
	}
	f := d.best(keys, scheme, strips)
	if php := (fit{scheme: "libmemcached"}); d.named.Scheme == "" && slices.Contains(d.rules.Groups, phpSessions) && d.explains(php, keys) > f.right {
		f = php
	}
	d.rules.Scheme, d.rules.Strip = f.scheme, f.strip
}

// adoptSessions knows PHP's defaults from a few sessions, which alone would prove nothing.
func (d *detection) adoptSessions() bool {
	keys := d.governed(phpSessions.Prefix)
	if len(keys) == 0 || d.rules.find(phpSessions.Prefix) != nil ||
		d.explains(fit{scheme: phpSessions.Scheme, strip: phpSessions.Prefix}, keys) < len(keys) ||
		d.rules.Scheme != "libmemcached" && d.rules.Strip != phpSessions.Prefix && d.verdict(keys, d.rules).Score == 1 {
		return false
	}
	d.rules.Groups = append(d.rules.Groups, phpSessions)
	return true
}

// addGroup reports whether it has found a rule for the keys with prefix.
func (d *detection) addGroup(prefix string) bool {
	keys := d.governed(prefix)
	if len(keys) < leastKeys {
		return false
	}
	f := d.best(keys, "", commonPrefixes(keys))
	g := Group{cmp.Or(f.strip, prefix), f.scheme, f.strip != ""}
	if float64(f.right) < groupScore*float64(len(d.governed(g.Prefix))) || d.rules.find(g.Prefix) != nil {
		return false
	}
	d.rules.Groups = append(d.rules.Groups, g)
	return true
}

func (d *detection) verdict(keys []*sighting, rules Rules) Verdict {
	var c count
	place, err := d.placement(rules)
	for _, s := range keys {
		c.add(err != nil || place.Place(s.key) != s.servers[0])
	}
	return Verdict{1 - c.share(), len(keys)}
}

// judge says whether the rules will do. The keys with the prefix unfit, if there is
// one, have no rule that fits.
func (d *detection) judge(unfit string) (Match, error) {
	d.rules.Groups = slices.DeleteFunc(d.rules.Groups, func(g Group) bool {
		nested := slices.ContainsFunc(d.rules.Groups, func(outer Group) bool {
			return outer.Prefix != "" && outer.Prefix != g.Prefix && strings.HasPrefix(g.Prefix, outer.Prefix)
		})
		return d.named.find(g.Prefix) == nil && !nested && g.Scheme == d.rules.Scheme && d.rules.stripOf(g) == d.rules.Strip
	})
	m := Match{Rules: d.rules, Verdict: d.verdict(d.keys, d.rules), Trusted: len(d.keys) < leastKeys}
	for _, g := range append(slices.Clone(d.rules.Groups), Group{}) {
		m.Each = append(m.Each, d.verdict(d.governed(g.Prefix), d.rules))
	}
	var strays Strays
	place, tellsPython := d.place(d.rules), false
	for _, s := range d.keys {
		strays.Add(s.key, place.Place(s.key) != s.servers[0])
		tellsPython = tellsPython || crc15(s.key) == 0
	}
	if d.named.Scheme == "" && m.Scheme == "python-memcached" && !tellsPython {
		m.Warnings = append(m.Warnings, "no key tells the versions of python-memcached apart, which differ on one key in 32,768; "+
			"for 1.60 or later, give --placement python-memcached-1.60")
	}

	group, halfway := strays.Group(d.servers), (1+1/float64(d.servers))/2
	if unfit != "" {
		group = keysOf(unfit)
	}
	others := d.verdict(slices.DeleteFunc(slices.Clone(d.keys), func(s *sighting) bool { return unfit != "" && bytes.HasPrefix(s.key, []byte(unfit)) }), d.rules)
	switch enough := others.Keys >= leastKeys; {
	case enough && d.named.Scheme == "" && others.Score < detectedScore && (unfit != "" || group == "" || others.Score < halfway),
		enough && others.Score < halfway, !enough && group != "":
		return m, d.mismatch(m)
	case group != "":
		return m, fmt.Errorf("%w: %s are not where %s puts them, and no known placement is sure to fit them. "+
			"Give theirs as --placement PREFIX=NAME", ErrDoubt, group, m.Scheme)
	}
	return m, nil
}

// mismatch says why m will not do, and what is likeliest to help.
func (d *detection) mismatch(m Match) error {
	found := fmt.Sprintf("no known placement fits the pool: the best, %s, explains %.0f%% of %d keys", m.Scheme, 100*m.Score, m.Keys)
	if d.named.Scheme != "" {
		found = fmt.Sprintf("the placement %s explains only %.0f%% of %d keys", m.Scheme, 100*m.Score, m.Keys)
	}
	if order := d.clientOrder(d.keys); order != nil {
		return fmt.Errorf("%s; they fit if the servers are listed as %s", found, strings.Join(order, ","))
	}
	return fmt.Errorf("%s. List every server as the clients do, in their order, as ADDRESS*WEIGHT=NAME where they give it a weight "+
		"or another name. Give --strip-prefix if they add a prefix to keys, and --placement to accept a pool with many leftover copies", found)
}
