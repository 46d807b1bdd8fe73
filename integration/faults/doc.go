// Package faults holds real gateways to their promises while Redis misbehaves.
//
//	workers ─▶ two gateway processes ─▶ Redis, which the test disturbs
//	   └─▶ history ─▶ porcupine
//
// Workers send seeded, pipelined requests and record every reply. The history
// must be linearizable, where a write whose outcome is unknown may or may not
// have run, and one reported as unavailable must not have.
package faults
