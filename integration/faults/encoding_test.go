package faults

import (
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// flipping is raw and compact in turn, and for part of the time one on each gateway.
const flipping = "flipping"

// onEachEncoding runs a test on hashes, on compact items, and on any further encodings.
func onEachEncoding(t *testing.T, test func(*testing.T), further ...string) {
	t.Parallel()
	for _, encoding := range append([]string{"raw", "compact"}, further...) {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

// encodingOf is raw for a test that does not run under onEachEncoding.
func encodingOf(t *testing.T) string {
	for part := range strings.SplitSeq(t.Name(), "/") {
		if part == "compact" || part == flipping {
			return part
		}
	}
	return "raw"
}

func firstEncoding(t *testing.T) string {
	return strings.Replace(encodingOf(t), flipping, "compact", 1)
}

// modelFor lets the CAS of compact items fall, as it may between writes that overlap.
func modelFor(t *testing.T) porcupine.Model { return newModel(firstEncoding(t) != "compact") }

// flip changes the encoding of one gateway after the other, if the test is flipping.
func (l *load) flip() {
	l.t.Helper()
	if encodingOf(l.t) == flipping {
		n := len(l.gateways)
		l.gateways[l.flips%n].Rcctl(l.t, "", "config", "set", "value_encoding", []string{"raw", "compact"}[l.flips/n%2])
		l.flips++
	}
}

// storedValue returns the value of an item without state as it is in Redis, or "".
func storedValue(t *testing.T, server *harness.Redis, key string) string {
	text := server.Client.Get(t.Context(), "rc:"+key).Val()
	if text == "" {
		return server.Client.HGet(t.Context(), "rc:"+key, "d").Val()
	}
	const hasBirth = 16
	if text[3]&hasBirth != 0 {
		return text[24:]
	}
	return text[16:]
}
