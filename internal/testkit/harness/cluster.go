package harness

import (
	"context"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"
)

const slotCount = 16384

// Cluster is a Redis Cluster whose shards keep serving when another is down.
type Cluster struct {
	// Masters and Replicas hold the nodes by the roles that they started in.
	// The masters share the slots evenly, in order.
	Masters, Replicas []*Redis

	t    T
	args []string
}

// StartCluster starts a cluster without replicas. The args are redis-server's,
// such as "--cluster-node-timeout", "2000".
func StartCluster(t T, masters int, args ...string) *Cluster {
	t.Helper()
	ctx := context.Background()
	c := &Cluster{t: t, args: append([]string{
		"--cluster-enabled", "yes", "--cluster-require-full-coverage", "no",
		"--cluster-replica-validity-factor", "0",
	}, args...)}
	for i := range masters {
		node := StartRedis(t, c.args...)
		first, next := i*slotCount/masters, (i+1)*slotCount/masters
		must(t, "assigning slots", node.Client.ClusterAddSlotsRange(ctx, first, next-1).Err())
		must(t, "setting an epoch", node.Client.Do(ctx, "cluster", "set-config-epoch", i+1).Err())
		c.meet(node)
		c.Masters = append(c.Masters, node)
	}
	c.WaitSettled()
	return c
}

// AddMaster adds a master that has no slots.
func (c *Cluster) AddMaster() *Redis {
	c.t.Helper()
	node := StartRedis(c.t, c.args...)
	c.meet(node)
	c.Masters = append(c.Masters, node)
	c.WaitSettled()
	return node
}

// AddReplica adds a replica of master, and waits until it could take over.
func (c *Cluster) AddReplica(master *Redis) *Redis {
	c.t.Helper()
	ctx, masterID := context.Background(), c.ID(master)
	node := StartRedis(c.t, c.args...)
	c.meet(node)
	c.Replicas = append(c.Replicas, node)
	c.WaitSettled()
	must(c.t, "making a replica", node.Client.ClusterReplicate(ctx, masterID).Err())
	node.waitForSync()
	for _, other := range c.running() {
		Eventually(c.t, "the cluster to know the replica", func() error {
			return contains(other.Client.ClusterNodes(ctx), "slave "+masterID)
		})
	}
	return node
}

// ID is a node's name in the cluster.
func (c *Cluster) ID(node *Redis) string {
	c.t.Helper()
	id, err := node.Client.ClusterMyID(context.Background()).Result()
	must(c.t, "asking a node's id", err)
	return id
}

// URL is the cluster's value for --redis. It names every master.
func (c *Cluster) URL() string {
	urls := make([]string, len(c.Masters))
	for i, node := range c.Masters {
		urls[i] = node.URL()
	}
	return strings.Join(urls, ",")
}

// NewClient returns a client of the whole cluster, which t closes.
func (c *Cluster) NewClient(t T) *redis.ClusterClient {
	options := &redis.ClusterOptions{Protocol: 2, ReadTimeout: Patience}
	for _, node := range c.Masters {
		options.Addrs = append(options.Addrs, node.Addr)
	}
	client := redis.NewClusterClient(options)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// WaitSettled waits until every running node knows the others and serves.
func (c *Cluster) WaitSettled() {
	c.t.Helper()
	ctx, nodes := context.Background(), c.running()
	wanted := []string{"cluster_state:ok", fmt.Sprintf("cluster_slots_assigned:%d", slotCount)}
	for _, node := range nodes {
		for _, want := range wanted {
			Eventually(c.t, "the cluster", func() error { return contains(node.Client.ClusterInfo(ctx), want) })
		}
		for _, other := range nodes {
			id := c.ID(other)
			Eventually(c.t, "the nodes to meet", func() error { return contains(node.Client.ClusterNodes(ctx), id) })
		}
	}
}

// meet introduces node to all others, which is quicker than gossip.
func (c *Cluster) meet(node *Redis) {
	c.t.Helper()
	for _, other := range c.running() {
		must(c.t, "joining the cluster",
			node.Client.ClusterMeet(context.Background(), "127.0.0.1", Port(other.Addr)).Err())
	}
}

func (c *Cluster) running() []*Redis {
	var nodes []*Redis
	for _, group := range [][]*Redis{c.Masters, c.Replicas} {
		for _, node := range group {
			if node.Running() {
				nodes = append(nodes, node)
			}
		}
	}
	return nodes
}
