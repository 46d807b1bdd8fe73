// Package flow holds the parts of flow control that know no protocol, for any
// connection that many callers share.
//
//	caller ─▶ Queue ─▶ Throttle ─▶ server
//
// Work waits in a [Queue], where it can still be dropped, until the [Throttle]
// has space. Both count in cost: the bytes that a request and its reply put on
// the wire, and [CallCost] for each call. [Sizes] foresees the replies, and a
// [Breaker] remembers how long a server has been failing.
//
// Nothing here starts a goroutine or reads a clock. An instant is a duration
// above 0 on a monotonic clock of the caller's choice.
package flow

// CallCost is what a call costs beside its bytes. It stands for the server's
// work, and makes a bound on cost a bound on calls too.
const CallCost = 128
