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
// Some changes come with no invalidation, or a late one. Each has its own guard:
//
//	a key or a field of a hash expires  the entry ends first: see Tracking.life
//	this machine sleeps past that       Table.Now
//	a master loses a slot               the barrier names the key, or reads the slots
//	a database is swapped               the barrier reads a name that each has
//	a flush or a rollback hides items   the store uses no entry, or drops them all
//	the connection is lost              Feed.Drop
//
// # Words
//
//	entry    the copy of one item
//	feed     the invalidations of one connection; each entry depends on one
//	fill     a read that asks Redis to track its key, and for the time to live
//	barrier  a command that names a key, written after the client's read arrived.
//	         A shared one vouches for all the entries of a feed.
//	orphan   a key that Redis tracks, and that has no entry
//
// Package routing owns the connections, and sends the fills and barriers. The
// Redis store decides which reads and items are fit. Everything here is safe for
// concurrent use, and none of it runs a goroutine.
package near
