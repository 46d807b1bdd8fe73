package admin

import (
	"testing"
	"time"

	"google.golang.org/grpc/connectivity"

	"github.com/redcouch/redcouch/admin/internal/cluster"
)

func TestAnOlderRosterClosesNoNewPeer(t *testing.T) {
	p := newPeers(API{}, nil)
	defer p.close()
	before, joined := time.Now(), cluster.Node{Instance: "joined", Admin: "127.0.0.1:1"}
	if _, err := p.client(joined); err != nil { // which does not connect yet
		t.Fatal(err)
	}
	conn, later := p.conns[joined.Instance], time.Now().Add(2*peerTimeout)
	for _, step := range []struct {
		what   string
		nodes  []cluster.Node
		listed time.Time
		closed bool
	}{
		{"a roster from before it joined", nil, before, false},
		{"a later one with it", []cluster.Node{joined}, later, false},
		{"a later one without it", nil, later, true},
	} {
		p.keepOnly(step.nodes, step.listed)
		if closed := conn.GetState() == connectivity.Shutdown; closed != step.closed {
			t.Errorf("after %s: closed is %t", step.what, closed)
		}
	}
}
