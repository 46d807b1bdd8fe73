package gateway

import (
	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/wire"
)

// manager serves a Couchbase SDK's HTTP request with the logins, rights and limits of
// any other connection.
type manager struct{ *conn }

func (m manager) Enter(user, password, bucket string) wire.Reply {
	r := &request{Request: wire.Request{Command: wire.SASLAuth}}
	r.Args().Name, r.Args().Body = []byte("PLAIN"), []byte("\x00"+user+"\x00"+password)
	if reply := m.login(r); reply.Outcome != wire.Done {
		return reply
	}
	if !m.session.SelectBucket(bucket) {
		return m.deny()
	}
	if m.resolve(); m.end == drop || m.session.NeedsLogin() {
		return wire.Reply{Outcome: wire.LoginFailed}
	}
	return wire.Reply{}
}

func (m manager) deny() wire.Reply {
	m.g.observer.Count(observe.Denied)
	return wire.Reply{Outcome: wire.Denied}
}

func (m manager) Bucket() clustermap.Bucket {
	return clustermap.Bucket{Manifest: m.manifest(), FlushEnabled: m.tenant.settings.FlushEnabled, MaxTTL: m.tenant.terms.MaxTTL}
}

func (m manager) Flush() wire.Reply {
	if !m.session.MayFlush() {
		return m.deny()
	}
	return m.flushAll(0, false)
}

// Change takes a drop for a flush, since it removes items.
func (m manager) Change(change manifest.Change) wire.Reply {
	switch drops := change.Action == manifest.Drop; {
	case m.g.config.ChangeManifest == nil:
		return wire.Reply{Outcome: wire.Unknown}
	case m.session.ReadOnly(), drops && !m.session.MayFlush():
		return m.deny()
	case drops && !m.tenant.settings.FlushEnabled:
		return wire.Reply{Outcome: wire.FlushDisabled}
	}
	ctx, cancel := m.context()
	defer cancel()
	if err := m.g.config.ChangeManifest(ctx, m.session.Namespace(), m.session.Identity().User(), change); err != nil {
		return wire.Reply{Outcome: wire.Failure, Err: err}
	}
	m.resolve()
	return wire.Reply{}
}
