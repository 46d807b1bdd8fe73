package redis_test

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

// wrapper is as docs/embedding.md shows it.
type wrapper struct {
	store.Store
	store.Cutter
}

// Redis refuses to be scanned, so a flush succeeds only if it need not wait for that.
func TestWhenAFlushMayBeHasty(t *testing.T) {
	t.Parallel()
	f := start(t)
	other := open(t, f.URL())
	f.command("ACL", "SETUSER", "default", "-scan")
	heed := func(ctx context.Context, n store.Notice) ([]store.Receipt, error) {
		receipt, err := other.store.Heed(ctx, n)
		return []store.Receipt{receipt}, err
	}
	silent := func(context.Context, store.Notice) ([]store.Receipt, error) { return nil, errors.New("no answer") }
	for name, c := range map[string]struct {
		encoding string
		shared   bool
		tell     func(context.Context, store.Notice) ([]store.Receipt, error)
		hasty    bool
	}{
		"alone":    {"compact", false, nil, true},
		"told":     {"compact", true, heed, true},
		"stranger": {"compact", true, nil, false},
		"silent":   {"compact", false, silent, false},
		"hashes":   {"raw", false, nil, false},
	} {
		users := []*fixture{f}
		if c.shared {
			users = append(users, other)
		}
		for _, user := range users {
			user.encode(c.encoding)
			user.terms.Namespace = name
			user.expect(store.OK, set("k", "v"))
		}
		ctx := store.WithHaste(t.Context(), store.Haste{Terms: f.terms.Terms, Tell: c.tell})
		if err := (wrapper{f.store, f.store}).Flush(ctx, name); (err == nil) != c.hasty {
			t.Errorf("%s: the flush returned %v", name, err)
		} else if c.hasty {
			users[len(users)-1].expect(store.NotFound, get("k"))
		}
	}
}

// A cut in the future would hide every item until then.
func TestAnAbsurdCutIsRefused(t *testing.T) {
	t.Parallel()
	f := start(t)
	f.expect(store.OK, set("k", "v"))
	for _, cut := range []int64{-1, time.Now().Add(time.Hour).UnixMicro(), math.MaxInt64} {
		if _, err := f.store.Heed(t.Context(), store.Notice{Cut: cut, Hide: true}); !errors.Is(err, store.ErrRefused) {
			t.Errorf("the cut %d got %v", cut, err)
		}
	}
	f.expect(store.OK, get("k"))
}

func TestAFlushOutlastsTheLossOfItsRecord(t *testing.T) {
	t.Parallel()
	f := start(t)
	f.encode("compact")
	f.command("ACL", "SETUSER", "default", "-scan")
	f.expect(store.OK, set("k", "v"))
	if err := f.store.Flush(store.WithHaste(t.Context(), store.Haste{Terms: f.terms.Terms}), ""); err != nil {
		t.Fatal(err)
	}
	f.command("DEL", "rc.:cuts:{a}", "rc.:cuts:{b}")
	open(t, f.URL()).expect(store.NotFound, get("k"))
}
