package cluster

import (
	"reflect"
	"testing"
	"time"
)

func TestTheRecordOfStoresOpens(t *testing.T) {
	got, err := decode[Stores]([]byte(`{"format":1,"step":9,"born":7,"inherited":true,"served":["shop"],` +
		`"homes":{"default":{"store":"redis://r","store_ids":["r:6379/0"],"since":8}},"taken":{"pages":{"by":"other","store":"redis://r","shared":true}}}`))
	want := Stores{
		Step: 9, Born: 7, Inherited: true, Served: []string{"shop"},
		Homes: map[string]Home{"default": {Place{"redis://r", []string{"r:6379/0"}}, 8}}, Taken: map[string]Taken{"pages": {"other", "redis://r", true}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestWhichRecordOfStoresCounts(t *testing.T) {
	ago := func(d time.Duration) int64 { return time.Now().Add(-d).UnixMilli() }
	last := Stores{Born: ago(9 * time.Hour), Step: ago(8 * time.Hour)}
	for name, c := range map[string]struct {
		stored Stores
		wins   bool
	}{
		"a later change":                   {Stores{Born: last.Born, Step: ago(0)}, true},
		"a restored backup":                {Stores{Born: last.Born, Step: last.Born}, false},
		"a new node's, in an emptied etcd": {Stores{Born: ago(time.Minute), Step: ago(0)}, false},
		"that of a cluster built anew":     {Stores{Born: ago(time.Hour), Step: ago(0)}, true},
	} {
		got := newestStores(last, &mirror{entries: map[string]entry{storesKey: {record: c.stored}}})
		if (got.Step == c.stored.Step) != c.wins {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
