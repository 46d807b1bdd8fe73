package wire

import "github.com/redcouch/redcouch/store"

// Outcome is the gateway's verdict on a request that it answers itself.
type Outcome uint8

// The outcomes. Each codec has its own words for them.
const (
	Done           Outcome = iota // also for Invalid, where the codec knows the rest
	LoginContinue                 // a SASL exchange needs another step
	LoginFailed                   // wrong user or password
	LoginMalformed                // a text login without a user and a password
	LoginRequired                 // nothing is served before a login
	Denied                        // the user may not do this, or reach this bucket
	FlushDisabled                 // flush_all is off, or not for this user
	Unknown                       // no such stats group, or nothing to discover
	Failure                       // Reply.Err, classified as in package store
	More                          // part of a listing or of stats, which a later Answer ends
	Busy                          // too many listings are running
	NoScope                       // Reply.Body
	NoCollection                  // Reply.Body, or for Data the request's Args.Body
)

// Reply is the gateway's own answer to a request.
type Reply struct {
	Outcome Outcome
	Body    []byte
	Stats   []Stat
	Entries []store.Entry // with More
	Err     error
}

// Stat is one line of a stats reply.
type Stat struct {
	Name, Value string
}
