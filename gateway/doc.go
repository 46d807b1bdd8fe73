// Package gateway serves memcached clients from a store. It is the data plane:
// listeners, logins, limits, draining and counters. All that it is told from
// outside comes as one immutable Snapshot.
//
//	socket ─▶ input ─▶ Codec.Decode ─▶ rights ─▶ Store.Do ─▶ Codec.Encode ─▶ socket
//	                   └───────────── a window of requests ─────────────┘
//
// round.go follows a request along that line, from top to bottom. room.go tells
// how memory is bounded on the way, and deadline.go how time is. parting.go and
// removals.go see to the writes that a client cannot see fail. What need not know
// a connection is under internal: login, observe, clustermap and budget.
//
// A connection has one goroutine, which owns its codec and its session. It
// borrows its buffers for a round of requests, and holds none while idle. Other
// goroutines only read its atomics, leave it orders and wake it. One sweeper
// does so for all timeouts, so that no request needs a timer.
//
// # Words
//
//	round      all that a connection does with the bytes that have arrived
//	window     the requests of a round that are decoded, run and answered together
//	batch      the operations of a window that go to the store
//	command    a request that the gateway runs itself, alone at its window's end
//	verdict    the gateway's own answer to a request that does not run
//	workspace  the buffers of a window, which connections borrow from a pool
//	policy     a Snapshot, checked and prepared for look-ups
//	session    a connection's login and rights
//	tenant     a namespace, resolved to its store, its settings and their terms
//	stranger   a client that lacks a required login
//	seat       a connection's place within the connection limits
//	order      what another goroutine tells a connection: to leave, or to die
//	phase      what a connection waits for, which decides its timeout
//	budget     max_buffered_bytes, of which each tenant has a share
//	room       the part of the budget that a window holds for fetched values
//	quiet      a write whose success gets no reply, as with noreply
//	note       a key whose item is to be removed, because a quiet write failed
//	deferred   an operation that did not run, because its value had no room
package gateway
