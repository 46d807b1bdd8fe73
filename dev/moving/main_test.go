package main

import (
	"strings"
	"testing"
	"time"
)

func TestTheApplicationNoticesNothing(t *testing.T) {
	var story strings.Builder
	total := move(t.Context(), t, &story, 2000, 300*time.Millisecond)
	if total.hits == 0 || total.lost+total.stale+total.failed > 0 || !strings.Contains(story.String(), "The whole move:") {
		t.Errorf("the application saw %s in:\n%s", total, &story)
	}
}
