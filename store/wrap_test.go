package store_test

import (
	"testing"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

type wrapper struct{ store.Store }

func (w wrapper) Unwrap() store.Store { return w.Store }

// opaque does not say what it wraps.
type opaque struct{ store.Store }

func TestAsLooksThroughWrappers(t *testing.T) {
	inner := memory.New(0)
	defer inner.Close()
	outer := wrapper{wrapper{inner}}
	if found, ok := store.As[*memory.Store](outer); !ok || found != inner {
		t.Errorf("the innermost store: got %p, %v", found, ok)
	}
	if found, ok := store.As[wrapper](outer); !ok || found != outer {
		t.Errorf("the outermost of two that fit: got %v, %v", found, ok)
	}
	for _, s := range []store.Store{wrapper{opaque{inner}}, wrapper{}, nil} {
		if _, ok := store.As[*memory.Store](s); ok {
			t.Errorf("found a store in %#v", s)
		}
	}
}
