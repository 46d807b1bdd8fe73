// The library has no login, serializer or compression. Its other calls are
// tested in integration/protocol.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
)

func main() {
	client := memcache.New(strings.Split(os.Getenv("MC_SERVERS"), ",")...)
	client.Timeout = time.Minute
	var keys []string
	for i := range 200 {
		keys = append(keys, fmt.Sprint("many:", i))
		if err := client.Set(&memcache.Item{Key: keys[i], Value: []byte(keys[i]), Expiration: 500}); err != nil {
			log.Fatal(err)
		}
	}
	items, err := client.GetMulti(keys)
	if err != nil || len(items) != len(keys) {
		log.Fatalf("got %d items: %v", len(items), err)
	}
	for key, item := range items {
		first, second := client.CompareAndSwap(item), client.CompareAndSwap(item)
		if string(item.Value) != key || first != nil || second != memcache.ErrCASConflict {
			log.Fatalf("%s is %q, and swapping it twice gave %v and %v", key, item.Value, first, second)
		}
	}
	fmt.Println("ok")
}
