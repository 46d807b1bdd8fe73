// Package near keeps copies of hot items in the gateway, and never lets a stale
// one be served.
//
//	read ─▶ Find ─┬▶ an entry ─▶ barrier on its connection ─▶ still Live? ─▶ reply
//	              └▶ none ─▶ read from Redis, tracked if it is hot ─▶ Keep
//
// Redis queues an invalidation for a tracking connection while the write
// executes. So the reply to any later command on that connection, the barrier,
// proves that all earlier invalidations have arrived. An entry that is still
// live then is what Redis would have answered to a read in the barrier's place.
//
// # Words
//
//	entry    the copy of one item
//	feed     the invalidations of one connection; each entry depends on one
//	fill     a read that asks Redis to track its key, and for the time to live
//	barrier  a command that names a key, written after the client's read arrived
//
// Package routing owns the connections, and sends the fills and barriers. The
// Redis store decides which reads and items are fit. Everything here is safe for
// concurrent use, and none of it runs a goroutine for long.
package near
