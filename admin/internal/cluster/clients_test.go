package cluster

import (
	"fmt"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestFormerClientsSayFromWhenTheyAreComplete(t *testing.T) {
	var seen gateway.Visitors
	for i := range mostFormerClients + 5 {
		v := gateway.Visitor{LastSeen: time.Unix(int64(i), 0)}
		v.Address = fmt.Sprint(i)
		seen.Visitors = append(seen.Visitors, v)
	}
	former := FormerClients{}.with(seen).with(seen)
	must.Equal(t, len(former.Visitors.Visitors), mostFormerClients)
	must.Equal(t, former.Visitors.Visitors[mostFormerClients-1].Address, "5")
	must.Equal(t, former.Since.Unix(), 4)
}
