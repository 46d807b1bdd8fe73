package hotkeys

import (
	"fmt"
	"math"
	"testing"
	"time"
)

func TestRatesFollowTheTraffic(t *testing.T) {
	table, now := New(), time.Duration(0)
	run := func(namespace string) Entry {
		for range 60 {
			for i := range 1000 {
				if i%10 == 0 {
					table.Add(namespace, 0, []byte("hot"), 1, 0)
				} else {
					table.Add(namespace, 0, fmt.Appendf(nil, "cold %d %d", now, i), 1, 0)
				}
			}
			now += time.Second
			table.Age(now)
		}
		return Top(table.Entries(now), 1, Heavier)[0]
	}
	for _, namespace := range []string{"first", "second"} {
		top := run(namespace)
		if top.Namespace != namespace || top.Key != "hot" || math.Abs(top.Rate-100) > 10 || math.Abs(top.Share-0.1) > 0.01 {
			t.Errorf("with 100 of 1000 uses a second in %s, the top is %+v", namespace, top)
		}
	}
}
