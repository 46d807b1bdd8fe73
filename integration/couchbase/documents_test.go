//go:build clients

package couchbase_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	goredis "github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func at[T any](t *testing.T, found *gocb.LookupInResult, i uint) (value T) {
	t.Helper()
	must.Succeed(t, found.ContentAt(i, &value))
	return value
}

func (c *cluster) documents(t *testing.T) {
	items := c.shop(t)
	must.Succeed(t, errOf(items.Upsert("d", tea, &gocb.UpsertOptions{Expiry: time.Hour})))
	edited, err := items.MutateIn("d", []gocb.MutateInSpec{
		gocb.IncrementSpec("Price", 2, nil), gocb.UpsertSpec("meta.by", "go", &gocb.UpsertSpecOptions{IsXattr: true, CreatePath: true}),
	}, &gocb.MutateInOptions{PreserveExpiry: true})
	must.Succeed(t, err)
	must.Equal(t, edited.MutationToken().SequenceNumber(), uint64(edited.Cas()))
	fails(t, gocb.ErrPathExists, errOf(items.MutateIn("d", []gocb.MutateInSpec{gocb.InsertSpec("Name", "x", nil)}, nil)))

	// The attribute outlives a plain write.
	must.Succeed(t, errOf(items.Replace("d", product{"tea", 6}, &gocb.ReplaceOptions{PreserveExpiry: true})))
	xattr := &gocb.GetSpecOptions{IsXattr: true}
	found, err := items.LookupIn("d", []gocb.LookupInSpec{
		gocb.GetSpec("Price", nil), gocb.GetSpec("meta.by", xattr), gocb.GetSpec("$document.exptime", xattr), gocb.GetSpec("Size", nil),
	}, nil)
	must.Succeed(t, err)
	must.Equal(t, at[int](t, found, 0), 6)
	must.Equal(t, at[string](t, found, 1), "go")
	must.Equal(t, at[int64](t, found, 2) > time.Now().Unix(), true)
	fails(t, gocb.ErrPathNotFound, found.ContentAt(3, new(int)))
	projected, err := items.Get("d", &gocb.GetOptions{Project: []string{"Name"}})
	must.Succeed(t, err)
	contains(t, projected, product{Name: "tea"})

	queue, table, set := items.Queue("queue"), items.Map("map"), items.Set("set")
	for _, word := range []string{"a", "b", "a"} {
		must.Succeed(t, queue.Push(word))
		must.Succeed(t, table.Add(word, 1))
	}
	must.Succeed(t, set.Add("a"))
	fails(t, gocb.ErrPathExists, set.Add("a"))
	var first string
	must.Succeed(t, queue.Pop(&first))
	keys, err := table.Keys()
	must.Succeed(t, err)
	must.Equal(t, fmt.Sprint(first, len(keys)), "a2")
}

func (c *cluster) collections(t *testing.T) {
	first := c.gateways[0]
	first.Rcctl(t, password, "user", "add", "owner", "--password-stdin", "--namespace", "travel", "--allow-flush")
	first.Rcctl(t, "", "collection", "add", "stock.hotels", "--namespace", "travel", "--max-ttl", "1h")
	sdk := c.connect(t, "owner", password)
	bucket := open(t, sdk, "travel")
	manager := bucket.CollectionsV2()
	must.Succeed(t, manager.CreateCollection("stock", "flights", nil, nil))
	fails(t, gocb.ErrCollectionExists, manager.CreateCollection("stock", "hotels", nil, nil))
	fails(t, gocb.ErrScopeNotFound, manager.CreateCollection("none", "hotels", nil, nil))
	fails(t, gocb.ErrInvalidArgument, manager.CreateCollection("stock", "a:b", nil, nil))
	if listed := c.gateways[1].Rcctl(t, "", "collection", "list"); !strings.Contains(listed, "flights") {
		t.Errorf("rcctl lists %s", listed)
	}

	hotels, flights := bucket.Scope("stock").Collection("hotels"), bucket.Scope("stock").Collection("flights")
	fill := func() {
		must.Succeed(t, errOf(hotels.Upsert("42", tea, nil)))
		must.Succeed(t, errOf(flights.Upsert("42", coffee, nil)))
	}
	fill()
	holds(t, hotels, "42", tea)
	holds(t, flights, "42", coffee)
	fails(t, gocb.ErrDocumentNotFound, errOf(bucket.DefaultCollection().Get("42", nil)))
	must.Equal(t, strings.Count(harness.Rcctl(t, harness.Patience, "", "--server", first.Addr, "--server-user", "owner",
		"--server-password-file", c.passwordFile(t), "keys"), "42\tstock."), 2)
	if summary := first.Rcctl(t, "", "keys", "--summary", "--namespace", "travel"); !regexp.MustCompile(`(?s)in stock.flights +1 .* compact .*in stock.hotels +1 .* compact `).MatchString(summary) {
		t.Errorf("the summary of the keys is\n%s", summary)
	}
	first.Rcctl(t, "", "config", "set", "slowlog_threshold", "1us")
	for _, command := range []string{"slowlog", "hotkeys"} {
		harness.Eventually(t, "rcctl "+command+" to name both collections", func() error {
			for range 20 {
				fill()
			}
			if listed := first.Rcctl(t, "", command, "--namespace", "travel"); !strings.Contains(listed, "travel/stock.hotels") || !strings.Contains(listed, "travel/stock.flights") {
				return errors.New(listed)
			}
			return nil
		})
	}
	redis := goredis.NewClusterClient(&goredis.ClusterOptions{Addrs: []string{c.redis}})
	defer redis.Close()
	must.Equal(t, redis.TTL(t.Context(), "rc.travel/stock/hotels:42").Val().Round(time.Hour), time.Hour)

	// A collection of the same name starts empty, also for an SDK that knew the old one.
	must.Succeed(t, manager.DropCollection("stock", "flights", nil))
	must.Succeed(t, manager.CreateCollection("stock", "flights", nil, nil))
	fails(t, gocb.ErrDocumentNotFound, errOf(flights.Get("42", nil)))
	holds(t, hotels, "42", tea)

	settings, err := sdk.Buckets().GetBucket("travel", nil)
	must.Succeed(t, err)
	must.Equal(t, settings.FlushEnabled, true)
	for _, user := range []string{"app", "reader"} {
		other := c.connect(t, user, password)
		shop := open(t, other, "shop")
		must.Equal(t, other.Buckets().FlushBucket("shop", nil) != nil, true)
		must.Equal(t, shop.CollectionsV2().CreateScope(user, nil) != nil, user == "reader")
		must.Equal(t, shop.CollectionsV2().DropScope("app", nil) != nil, true)
		fails(t, gocb.ErrBucketNotFound, other.Buckets().FlushBucket("travel", nil))
	}
	holds(t, hotels, "42", tea)
	must.Succeed(t, sdk.Buckets().FlushBucket("travel", nil))
	fails(t, gocb.ErrDocumentNotFound, errOf(hotels.Get("42", nil)))

	fill()
	first.Rcctl(t, "", "collection", "drop", "stock", "--namespace", "travel")
	harness.Eventually(t, "the scope's items are removed", func() error {
		if n, err := redis.Exists(t.Context(), "rc.travel/stock/flights:42").Result(); n != 0 || err != nil {
			return fmt.Errorf("%d are left: %w", n, err)
		}
		return nil
	})
}
