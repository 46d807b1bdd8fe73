// Package clients runs real client libraries against real gateways on Redis
// Cluster. It has only tests, behind the build tag "clients": make test-clients.
//
//	testdata/ scripts ─┬─▶ three memcached, which shows that they expect the right thing
//	                   └─▶ three gateways, open and then with a login required
//	docs/clients.md snippets ─▶ the same gateways
//
// Couchbase's Node SDK runs only on the gateways, and so do the tools that list keys.
//
// A script reads MC_SERVERS, MC_USER and MC_PASSWORD, checks each call's result,
// and prints "ok".
package clients
