package gateway_test

import (
	"fmt"
	"log"
	"sync/atomic"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	items := memory.New(64 << 20)
	defer items.Close()
	g, err := gateway.New(gateway.Config{Store: items})
	check(err)
	defer g.Close()
	addr, err := g.Listen("127.0.0.1:0")
	check(err)

	// Any memcached client can use it now.
	client := memcache.New(addr.String())
	client.Timeout = time.Minute
	defer client.Close()
	check(client.Set(&memcache.Item{Key: "greeting", Value: []byte("hello")}))
	item, err := client.Get("greeting")
	check(err)
	fmt.Println(string(item.Value))
	// Output: hello
}

func ExampleGateway_Apply() {
	items := memory.New(64 << 20)
	defer items.Close()
	g, err := gateway.New(gateway.Config{Store: items})
	check(err)
	defer g.Close()

	shop, err := gateway.User{Name: "shop", Namespaces: []string{"shop"}}.WithPassword("correct horse", 0)
	check(err)
	settings := gateway.DefaultSettings()
	settings.AuthRequired = true
	fmt.Println(g.Apply(gateway.Snapshot{Settings: settings, Users: []gateway.User{shop}}))
	// Output: <nil>
}

// counting is a store that wraps another, and counts the operations that pass.
type counting struct {
	store.Store
	store.Cutter
	operations atomic.Int64
}

func (c *counting) Do(b *store.Batch) {
	c.operations.Add(int64(len(b.Ops)))
	c.Store.Do(b)
}

func (c *counting) Unwrap() store.Store { return c.Store }

func Example_wrappingAStore() {
	inner := memory.New(64 << 20)
	items := &counting{Store: inner, Cutter: inner}
	defer items.Close()
	g, err := gateway.New(gateway.Config{Store: items})
	check(err)
	defer g.Close()
	addr, err := g.Listen("127.0.0.1:0")
	check(err)

	client := memcache.New(addr.String())
	client.Timeout = time.Minute
	defer client.Close()
	_, err = client.GetMulti([]string{"a", "b"})
	check(err)
	_, lists := store.As[store.Lister](items)
	fmt.Println(items.operations.Load(), lists)
	// Output: 2 true
}
