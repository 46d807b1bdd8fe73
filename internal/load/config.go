package load

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// Verb is a kind of request.
type Verb uint8

// The verbs.
const (
	Get Verb = iota
	Set
	Delete
	Incr
	Append
	Touch
	verbCount
)

var verbNames = [verbCount]string{"get", "set", "delete", "incr", "append", "touch"}

func (v Verb) String() string { return verbNames[v] }

// Mix gives each verb its weight. It is a flag's value.
type Mix [verbCount]int

// Set reads a mix such as "get=9,set=1". A bare verb weighs 1.
func (m *Mix) Set(s string) error {
	var mix Mix
	for part := range strings.SplitSeq(s, ",") {
		name, number, weighted := strings.Cut(strings.TrimSpace(part), "=")
		verb := slices.Index(verbNames[:], name)
		if verb < 0 {
			return fmt.Errorf("%q is none of %s", name, strings.Join(verbNames[:], ", "))
		}
		if !weighted {
			number = "1"
		}
		weight, err := strconv.ParseUint(number, 10, 20)
		if err != nil {
			return fmt.Errorf("the weight of %s is %q, and not a whole number up to a million", name, number)
		}
		mix[verb] += int(weight)
	}
	*m = mix
	return nil
}

func (m *Mix) String() string {
	var parts []string
	for verb, weight := range m {
		if weight > 0 {
			parts = append(parts, fmt.Sprintf("%s=%d", verbNames[verb], weight))
		}
	}
	return strings.Join(parts, ",")
}

// Type names the value in a flag's help.
func (*Mix) Type() string { return "mix" }

func (m *Mix) total() (sum int) {
	for _, weight := range m {
		sum += weight
	}
	return sum
}

// The protocols.
const (
	Text   = "text"
	Binary = "binary"
	Meta   = "meta"
)

// The distributions of keys.
const (
	Uniform = "uniform"
	Zipf    = "zipf"
)

// Config describes a load.
type Config struct {
	Server      memcache.Endpoint
	Protocol    string
	Connections int
	// Pipeline is how many requests a connection sends before it reads their replies.
	Pipeline int
	// Rate is in requests per second over all connections. 0 is as fast as replies come.
	Rate float64
	// Reconnect is after how many requests a connection is replaced. 0 is never.
	Reconnect int
	// Timeout is how long the server may stay silent.
	Timeout time.Duration

	Mix          Mix
	Prefix       string
	Keys         int
	Distribution string
	KeysPerGet   int
	// NoFlags gives every item the flags 0, as a shared prefix needs. Flags tell which
	// of several keys have missed, so each get must then have one key.
	NoFlags bool
	// Misses is the share of the keys in gets that were never stored.
	Misses    float64
	ValueSize int
	// MixedSizes gives each key's value a size of its own, from 1 byte to ValueSize.
	// Each doubling of the size has as many keys.
	MixedSizes bool
	TTL        time.Duration
	// Seed chooses the requests. Loads with the same seed send the same ones.
	Seed uint64
}

// Defaults is nine gets to one set of 100 bytes, on 50 connections.
func Defaults() Config {
	return Config{
		Protocol: Text, Connections: 50, Pipeline: 1, Timeout: 10 * time.Second,
		Mix: Mix{Get: 9, Set: 1}, Prefix: "bench:", Keys: 10000, Distribution: Uniform, KeysPerGet: 1,
		ValueSize: 100, TTL: time.Hour,
	}
}

// maxInFlight bounds the requests that all connections together hold in memory.
const maxInFlight = 4 << 30

// Check reports the first thing that is wrong with c.
func (c *Config) Check() error {
	for _, bound := range []struct {
		name             string
		value, low, high int
	}{
		{"number of connections", c.Connections, 1, 100_000},
		{"pipeline depth", c.Pipeline, 1, 100_000},
		{"number of keys", c.Keys, 1, 1_000_000_000},
		{"number of keys per get", c.KeysPerGet, 1, 100_000},
		{"value size", c.ValueSize, 0, memcache.MaxValueSize},
		{"number of requests per connection", c.Reconnect, 0, 1_000_000_000},
		{"length of the prefix", len(c.Prefix), 0, 200},
	} {
		if bound.value < bound.low || bound.value > bound.high {
			return fmt.Errorf("the %s is %d, and must be from %d to %d", bound.name, bound.value, bound.low, bound.high)
		}
	}
	switch {
	case protocols[c.Protocol] == nil:
		return fmt.Errorf("the protocol %q is none of %s, %s and %s", c.Protocol, Text, Binary, Meta)
	case c.Distribution != Uniform && c.Distribution != Zipf:
		return fmt.Errorf("the distribution %q is neither %s nor %s", c.Distribution, Uniform, Zipf)
	case c.Mix.total() == 0:
		return errors.New("the mix has no request with a weight above 0")
	case !(c.Misses >= 0 && c.Misses <= 1):
		return fmt.Errorf("the share of misses is %v, and must be from 0 to 1", c.Misses)
	case c.Rate != 0 && !(c.Rate >= 0.001 && c.Rate <= 1e9):
		return fmt.Errorf("the rate is %v, and must be 0 or from 0.001 to a billion", c.Rate)
	case c.TTL < 0 || c.Timeout <= 0:
		return errors.New("the expiry cannot be negative, and the timeout must be above 0")
	case strings.ContainsFunc(c.Prefix, func(r rune) bool { return r <= ' ' || r == 0x7f }):
		return fmt.Errorf("the prefix %q has a space or a control character", c.Prefix)
	case c.Connections*c.Pipeline > maxInFlight/c.requestSize():
		return errors.New("that many connections, at that depth and size, would have over 4 GiB of requests in flight")
	}
	return c.Server.Check()
}

// requestSize is about the size of the largest request.
func (c *Config) requestSize() int { return c.ValueSize + c.KeysPerGet*(len(c.Prefix)+64) }
