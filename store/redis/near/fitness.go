package near

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store/redis/keyspace"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

// Fitness says whether a server's invalidations can be relied on.
type Fitness struct {
	// Problem says why they cannot, and Remedy what to do. Both are empty otherwise.
	Problem, Remedy string
	InCluster       bool
	// FieldExpiry says that the fields of a hash can expire, which Redis notices late.
	// Unless FieldTTL lets a fill ask about that, no hash is copied.
	FieldExpiry, FieldTTL bool

	slotsCost int // of CLUSTER SLOTS, in small reads
}

const (
	allowRemedy = "Let the Redis user run HELLO, INFO, PTTL, CLIENT TRACKING and CLIENT CACHING, or set near_cache_size to 0"
	proxyRemedy = "Connect to Redis or Valkey without a proxy, or set near_cache_size to 0"
)

// Examine tries tracking on a new connection to the server of like, since a proxy
// may hang up on what it does not know. inCluster says whether the gateway takes
// the server for a cluster node. An error means that nothing is known yet.
func Examine(ctx context.Context, like *redis.Client, inCluster bool) (Fitness, error) {
	options := *like.Options()
	client := redis.NewClient(&options)
	defer client.Close()
	conn := client.Conn()
	defer conn.Close()
	if err := conn.Ping(ctx).Err(); err != nil && !refusal.Is(err) {
		return Fitness{}, err
	}

	var reply *redis.Cmd
	for _, command := range [][]any{
		{"HELLO", "3"}, {"CLIENT", "TRACKING", "ON", "OPTIN"}, {"PTTL", keyspace.Default}, {"CLIENT", "CACHING", "YES"}, {"INFO"},
	} {
		reply = conn.Do(ctx, command...)
		words := strings.TrimSpace(fmt.Sprintln(command...))
		switch err := reply.Err(); {
		case err == nil, refusal.Of(err) == refusal.Moved, refusal.Of(err) == refusal.Ask:
		case refusal.Of(err) == refusal.NoPermission:
			return Fitness{Problem: "the Redis user may not run " + words, Remedy: allowRemedy}, nil
		case refusal.Lasting(err):
			return Fitness{Problem: fmt.Sprintf("it refuses %s (%s)", words, refusal.Words(err)), Remedy: proxyRemedy}, nil
		case refusal.Is(err), ctx.Err() != nil:
			return Fitness{}, err
		default:
			return Fitness{Problem: "it gives no reply to " + words, Remedy: proxyRemedy}, nil
		}
	}
	text, _ := reply.Text() // Anything else is an INFO without fields.
	fitness := judge(text, inCluster)
	if fitness.Problem != "" {
		return fitness, nil
	}
	if err := conn.HMGet(ctx, ledger.Keys[0], ledger.IDField).Err(); refusal.Lasting(err) && !inCluster {
		return Fitness{Problem: "the Redis user may not read " + ledger.Keys[0], Remedy: "Give it the keys ~rc.*:*, or set near_cache_size to 0"}, nil
	}
	err := conn.HPTTL(ctx, keyspace.Default, "d").Err()
	if err != nil && !refusal.Is(err) {
		return Fitness{}, err
	}
	fitness.FieldExpiry, fitness.FieldTTL = refusal.Of(err) != refusal.Unsupported, !refusal.Lasting(err)
	return fitness, nil
}

// Examine implements routing.Tracker.
func (c *Cache) Examine(ctx context.Context, like *redis.Client, inCluster bool) (link.Feed, string, error) {
	fitness, err := Examine(ctx, like, inCluster)
	if fitness.FieldTTL {
		c.FieldTTL.Store(true)
	}
	return c.NewFeed(fitness), fitness.Problem, err
}

// judge goes by the INFO of a server that has agreed to track. Only Redis and
// Valkey are known to queue an invalidation before they run another command.
// Servers with several threads or shards behind one address may not.
func judge(text string, inCluster bool) Fitness {
	info := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}
	for _, name := range slices.Sorted(maps.Keys(info)) {
		product, isVersion := strings.CutSuffix(name, "_version")
		if isVersion && !slices.Contains([]string{"redis", "valkey", "gcc"}, product) || name == "server_threads" {
			return Fitness{Problem: fmt.Sprintf("it is neither Redis nor Valkey itself (INFO has %.40q), and may send invalidations late", name), Remedy: proxyRemedy}
		}
	}
	clustered := info["cluster_enabled"] == "1"
	version := parseVersion(cmp.Or(info["valkey_version"], info["redis_version"]))
	atLeast := func(other ...int) bool { return slices.Compare(version, other) >= 0 }
	switch {
	case cmp.Or(info["tracking_clients"], "0") == "0", info["total_reads_processed"] == "", clustered != inCluster:
		return Fitness{Problem: "it seems to be a proxy, which may send invalidations late", Remedy: proxyRemedy}
	case !atLeast(7, 0, 9):
		return Fitness{
			Problem: fmt.Sprintf("Redis %.20s can lose invalidations", info["redis_version"]),
			Remedy:  "Upgrade to Redis 7.0.9 or later, or set near_cache_size to 0",
		}
	}
	if info["valkey_version"] != "" && atLeast(8) {
		return Fitness{InCluster: clustered, slotsCost: 2} // It keeps the reply ready.
	}
	return Fitness{InCluster: clustered, slotsCost: 12}
}

func parseVersion(text string) (numbers []int) {
	for part := range strings.SplitSeq(text, ".") {
		n, _ := strconv.Atoi(part) // What is no number counts as 0.
		numbers = append(numbers, n)
	}
	return numbers
}
