// Package suite has only tests. They hold the in-process store, a single Redis
// in both encodings and a Redis Cluster to the same behaviour.
package suite
