// Package protocol holds the gateway's text and meta protocols to memcached's.
// It has only tests.
//
//	transcripts, random requests ─┬─▶ gateway ─▶ in-process store
//	                              ├─▶ gateway ─▶ Redis Cluster
//	                              └─▶ memcached
//
// The gateways run in the test's process. The tests share one Redis Cluster and
// empty it as they go, so they run one at a time. The intended differences from
// memcached are listed once, in docs/differences.md.
package protocol
