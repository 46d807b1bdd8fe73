package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store/memory"
)

// serve starts a gateway for an example to talk to.
func serve() (addr string, stop func()) {
	items := memory.New(0)
	g, err := gateway.New(gateway.Config{Store: items})
	if err != nil {
		log.Fatal(err)
	}
	bound, err := g.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	return bound.String(), func() { _ = errors.Join(g.Close(), items.Close()) }
}

func Example() {
	addr, stop := serve()
	defer stop()
	ctx := context.Background()

	c, err := client.New(client.Config{Addrs: []string{addr}, Discover: time.Second})
	if err != nil {
		panic(err)
	}
	defer c.Close()

	if err := c.Set(ctx, client.Item{Key: "greeting", Value: []byte("hello"), TTL: time.Hour}); err != nil {
		panic(err)
	}
	item, err := c.Get(ctx, "greeting")
	fmt.Println(string(item.Value), err)

	_, err = c.Get(ctx, "farewell")
	fmt.Println(errors.Is(err, client.ErrNotFound))
	// Output:
	// hello <nil>
	// true
}

func ExampleClient_Do() {
	addr, stop := serve()
	defer stop()
	c, _ := client.New(client.Config{Addrs: []string{addr}})
	defer c.Close()

	results := c.Do(context.Background(), []client.Op{
		{Verb: client.Increment, Key: "visits", Delta: 1, Create: true, Initial: 1},
		{Verb: client.Increment, Key: "visits", Delta: 10},
		{Verb: client.Delete, Key: "cart"},
	})
	fmt.Println(results[1].Number, results[2].Err)
	// Output: 11 item not found
}

func ExampleClient_Fetch() {
	addr, stop := serve()
	defer stop()
	c, _ := client.New(client.Config{Addrs: []string{addr}})
	defer c.Close()

	options := client.FetchOptions{TTL: time.Hour, Refresh: time.Minute}
	for range 2 {
		item, err := c.Fetch(context.Background(), "report", options, func(context.Context) ([]byte, error) {
			fmt.Println("computing")
			return []byte("42 rows"), nil
		})
		fmt.Println(string(item.Value), err)
	}
	// Output:
	// computing
	// 42 rows <nil>
	// 42 rows <nil>
}
