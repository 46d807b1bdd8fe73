package sys

import (
	"sync"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

// A ring that raised no event would leave them all waiting.
func TestACrowdGathersAndThinsOut(t *testing.T) {
	var crowd Crowd
	var all sync.WaitGroup
	for range 16 {
		all.Go(func() {
			for range 500 {
				crowd.Enter()
				crowd.Gather()
				crowd.Leave()
			}
		})
	}
	all.Wait()
	crowd.Enter()
	crowd.Gather()
	must.Equal(t, crowd.crowded.Load(), false)
}
