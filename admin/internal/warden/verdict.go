package warden

import (
	"fmt"
	"maps"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
)

// Verdict is how this node serves a namespace.
type Verdict struct {
	Refusal
	Locks Locks
	// OlderPeers says that a member is of a release without marks.
	OlderPeers bool
}

// Refusal is why a namespace is not served. The zero value serves it.
type Refusal struct {
	// Unknown says that Redis has yet to say whose the namespace is. That is an
	// outage like any other, and leaves the rest empty.
	Unknown bool
	// Cause is fit for clients. Detail, which may name servers, and Remedy are for operators.
	Cause, Detail, Remedy string
}

// Others is the key of the verdict for every namespace that has no verdict of its own.
const Others = ""

// Verdicts judges the namespaces of the back end. Its cost does not grow with the
// users while all is well.
func (w *Warden) Verdicts(s *cluster.Snapshot) map[string]Verdict {
	f, b := w.facts.Load(), w.config.Backend
	names := slices.Concat(b.Namespaces, w.config.Node.Listeners())
	names = slices.AppendSeq(names, maps.Keys(s.InForce.Namespaces))
	names = slices.AppendSeq(names, maps.Keys(s.Stores.Homes))
	names = slices.AppendSeq(names, maps.Keys(s.Stores.Taken))
	names = slices.AppendSeq(names, maps.Keys(f.locks))
	for _, g := range f.others() {
		if !g.Kin(f.self) {
			names = slices.AppendSeq(names, maps.Keys(g.Uses))
		}
	}
	verdicts := map[string]Verdict{}
	if b.Name == backend.Default {
		if verdicts[Others] = w.verdict(f, s, Others); verdicts[Others].Refusal != (Refusal{}) {
			names = append(names, w.NamespacesInUse(s)...)
		}
	}
	for _, namespace := range names {
		if _, done := verdicts[namespace]; !done && w.config.Backends.Of(namespace) == b {
			verdicts[namespace] = w.verdict(f, s, namespace)
		}
	}
	return verdicts
}

// Verdict judges one namespace of the back end.
func (w *Warden) Verdict(s *cluster.Snapshot, namespace string) Verdict {
	return w.verdict(w.facts.Load(), s, namespace)
}

func (w *Warden) verdict(f *facts, s *cluster.Snapshot, namespace string) Verdict {
	return Verdict{w.tenureOf(f, s, namespace).Refusal, w.locksOf(f, s, namespace), f.olderPeers}
}

func (f *facts) others() []marks.Gateway {
	if f.reading == nil {
		return nil
	}
	return f.reading.Others
}

// tenure is whose a namespace is.
type tenure struct {
	Refusal
	// owner is another cluster that has it in this Redis, or "".
	owner string
	// ours says that this cluster has served it, whoever else has.
	ours bool
}

func (w *Warden) tenureOf(f *facts, s *cluster.Snapshot, namespace string) tenure {
	if r := w.misplaced(f, s, namespace); r != (Refusal{}) && !f.looked {
		return tenure{Refusal: Refusal{Unknown: true}}
	} else if r != (Refusal{}) || w.book == nil {
		return tenure{Refusal: r}
	}
	t := tenure{ours: s.Stores.HasServed(namespace) || w.config.Backend.Name == backend.Default && w.inherits(f, s)}
	shared := false
	if taken, ok := s.Stores.Taken[namespace]; ok && taken.Address == f.place.Address {
		t.owner, shared = taken.By, taken.Shared
	}
	if f.reading == nil {
		t.Unknown = !t.ours && t.owner == ""
	} else {
		owner, ours := ownerIn(*f.reading, f.self, namespace)
		if t.ours = t.ours || ours; owner.Cluster != "" {
			t.owner, shared = owner.Cluster, slices.Contains(owner.Uses[namespace].SharedWith, w.config.Cluster)
		}
	}
	if t.owner != "" && !t.ours && !shared {
		t.Refusal = Refusal{
			Cause: w.whose(t.owner) + " has it in this Redis",
			Remedy: fmt.Sprintf("correct --redis, or run `rcctl config set --namespace %s shared_with %s` in that cluster, or if this one succeeds it, %s",
				namespace, w.config.Cluster, w.command(namespace)),
		}
	}
	return t
}

// ownerIn returns the gateway of another cluster that has served a namespace last,
// and reports whether one of this cluster has served it too. Guests do not count.
func ownerIn(r marks.Reading, self marks.Mark, namespace string) (owner marks.Gateway, ours bool) {
	owns := func(g *marks.Gateway) bool {
		use, uses := g.Uses[namespace]
		return uses && !use.Guest
	}
	ours = r.Own.Cluster == self.Cluster && owns(&r.Own)
	if !ours && owns(&r.Own) {
		owner = r.Own // The node has been given another --cluster.
		owner.Stopped = true
	}
	for i := range r.Others {
		switch g := &r.Others[i]; {
		case !owns(g):
		case g.Kin(self):
			ours = true
		case owner.Cluster == "" || !owner.Live() && g.Seen.After(owner.Seen):
			owner = *g
		}
	}
	return owner, ours
}

// inherits reports whether the cluster served before there were marks, and has
// yet to record what it served.
func (w *Warden) inherits(f *facts, s *cluster.Snapshot) bool {
	return s.Stores.Inherited || f.inherited && s.Stores.Step == 0
}

// command returns the rcctl command that makes this node's store that of a namespace.
func (w *Warden) command(namespace string) string {
	text := "`rcctl store use --node " + w.config.Self.Name
	if namespace != backend.Default && namespace != Others {
		text += " --namespace " + namespace
	}
	return text + "`"
}
