package cluster

import (
	"slices"
	"testing"
	"time"
)

func TestALateAnswerLiftsNoAlarm(t *testing.T) {
	var a Agent
	asked, full := time.Now(), []string{"NOSPACE"}
	if !a.alarms.note(full, asked) {
		t.Error("a new alarm is no change")
	}
	if a.alarms.note(nil, asked.Add(-time.Second)) || !slices.Equal(a.Alarms(), full) {
		t.Errorf("the answer to an earlier question left %q", a.Alarms())
	}
	if !a.alarms.note(nil, asked.Add(time.Second)) || len(a.Alarms()) > 0 {
		t.Errorf("the answer to a later question left %q", a.Alarms())
	}
}
