package memory_test

import (
	"fmt"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

func Example() {
	cache := memory.New(64 << 20)
	defer cache.Close()

	if err := cache.Set("greeting", []byte("hello"), time.Minute); err != nil {
		fmt.Println(err)
		return
	}
	value, ok := cache.Get("greeting")
	fmt.Println(string(value), ok)
	// Output: hello true
}

// A batch can do whatever the memcached protocols can, such as count.
func ExampleStore_Do() {
	cache := memory.New(64 << 20)
	defer cache.Close()

	visit := store.Op{Verb: store.Arithmetic, Key: []byte("visits"), Options: store.WithVivify, Initial: 1, Delta: 1}
	batch := store.Batch{Ops: []store.Op{visit, visit, visit}}
	cache.Do(&batch)
	fmt.Println(batch.Ops[2].Result.Number)
	// Output: 3
}
