package memcache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// busyPause is also the silence after which a dump without END may have ended.
	busyPause = 200 * time.Millisecond
	// progressEvery is after how many keys a dump reports progress.
	progressEvery = 4096
	// maxSearch is how long a gateway that has begun a dump may take over the
	// next key. It may have many keys of other namespaces to pass first.
	maxSearch = 10 * time.Minute
)

// ErrNoDump means that the server will not list its keys, now or later.
var ErrNoDump = errors.New("it does not list its keys")

// refusals explains the ways in which memcached declines a dump.
var refusals = []struct {
	prefix, advice string
	passing        bool
}{
	{"BUSY", "it is busy with another crawl or dump. Try again later", true},
	{"ERROR locked", "it is busy growing its hash table. Try again later", true},
	{"ERROR metadump not allowed", "it forbids listing its keys, by the setting dump_enabled on a gateway, or by -X on memcached", false},
	{"CLIENT_ERROR lru crawler disabled", "its LRU crawler is off. Send it `lru_crawler enable`, and try again", false},
	{"", "it lacks `lru_crawler metadump`. Name a memcached of 1.4.31 or later, and not a proxy", false},
}

// Listed is a key as a server listed it.
type Listed struct {
	Key        string
	Collection string    // "scope.collection", if a gateway has the item outside the default one
	Expires    time.Time // by this machine's clock; zero is never
	Size       int       // of the whole item, or 0 if the server does not say
	Err        error     // why the line cannot be read
}

// DumpOptions are the terms of a dump.
type DumpOptions struct {
	// Timeout is how long the server may stay silent, or busy.
	Timeout time.Duration
	// Prefix leaves out the keys that do not begin with it.
	Prefix string
	// Progress, if set, is told now and then how many keys have been listed, and
	// about how many there are.
	Progress func(listed, expected uint64)
}

// Dump is one `lru_crawler metadump`.
type Dump struct {
	Count uint64
	// Inexact says that the server may have missed items that were in use.
	Inexact bool
	// Gateway says that the server is one, which lists a whole cluster.
	Gateway bool

	skew time.Duration // how far the server's clock is ahead of this machine's
	// Before 1.5.4 a dump has no END. The server reads the next request only
	// after it, so the answer to a nudge stands in.
	endless, nudged bool
}

// EachKey calls visit for each key, as the server lists it.
func (e Endpoint) EachKey(ctx context.Context, options DumpOptions, visit func(Listed) error) (d Dump, _ error) {
	err := d.read(ctx, e, options, func(line []byte) error { return visit(d.parse(line)) })
	return d, err
}

// Introduce asks for the server's stats, and its version. Without
// those in the text protocol, it fails with ErrNoDump.
func (e Endpoint) Introduce(ctx context.Context, timeout time.Duration) (stats map[string]int64, version Version, _ error) {
	c, err := e.Connect(ctx, Options{Timeout: timeout})
	if err == nil {
		defer c.Close()
		err = c.During(ctx, func() error {
			// The line is padded to the 24 bytes of a binary header. A server without the text
			// protocol then hangs up, where it would wait for more.
			line, err := c.Ask(fmt.Sprintf("%-24s", "version"))
			if version = Version(strings.TrimPrefix(line, "VERSION ")); err == nil {
				stats, err = c.Stats()
			}
			return err
		})
	}
	if errors.Is(err, ErrNoStats) || errors.Is(err, ErrHungUp) || errors.Is(err, syscall.ECONNRESET) {
		err = fmt.Errorf("%w: %w. Listing keys takes the text protocol, which a proxy may lack, and which memcached's -S and -B binary turn off", ErrNoDump, err)
	}
	return stats, version, err
}

// read passes each line of a dump to visit. If visit fails or ctx ends, it still
// hears out a server that could crash, in case that has evicted the padding.
func (d *Dump) read(ctx context.Context, e Endpoint, options DumpOptions, visit func(line []byte) error) error {
	stats, version, err := e.Introduce(ctx, options.Timeout)
	if err != nil {
		return err
	}
	c, err := e.Connect(ctx, Options{Timeout: options.Timeout})
	if err != nil {
		return err
	}
	defer c.Close()
	if now, ok := stats["time"]; ok {
		d.skew = time.Until(time.Unix(now, 0))
	}
	_, d.Gateway = stats[GatewayStat]
	d.endless = !d.Gateway && version.Before(1, 5, 4)
	fragile := !d.Gateway && version.crashesAtEndOfDump()
	if !fragile {
		defer context.AfterFunc(ctx, c.Close)()
	} else if err := c.padLastBucket(); err != nil {
		return err
	}
	report := func(expected uint64) {
		if options.Progress != nil {
			options.Progress(d.Count, expected)
		}
	}
	report(uint64(stats["curr_items"]))

	var stop error
	first, err := d.start(ctx, c, options.Prefix)
	for seen, line := 1, []byte(first); err == nil && string(line) != "END"; seen++ {
		if !bytes.HasPrefix(line, []byte("key=")) {
			return fmt.Errorf("its list of keys broke off with %.100q", line)
		}
		if stop == nil && !bytes.HasPrefix(line, []byte(listedScratch)) && (options.Prefix == "" || strings.HasPrefix(d.parse(line).Key, options.Prefix)) {
			d.Count++
			stop = visit(line)
		}
		if seen%progressEvery == 0 {
			stop = cmp.Or(stop, ctx.Err())
			report(uint64(stats["curr_items"]))
		}
		if stop != nil && !fragile {
			break
		}
		if line, err = d.next(c); err != nil {
			err = fmt.Errorf("its list of keys broke off: %w", err)
		}
	}
	if err = cmp.Or(ctx.Err(), stop, err); err == nil {
		report(d.Count)
	}
	return err
}

// start returns the first line of a dump.
func (d *Dump) start(ctx context.Context, c *Conn, prefix string) (string, error) {
	// A walk of the hash table meets each item once. A walk of the LRU lists
	// misses or repeats those that move while it runs.
	walk := "hash"
	if d.Gateway {
		walk += " prefix=" + url.PathEscape(prefix)
	}
	for start := time.Now(); ; {
		c.Send([]byte("lru_crawler metadump " + walk + "\r\n"))
		reply, err := d.next(c)
		if string(reply) == "OK" { // as newer versions begin
			reply, err = d.next(c)
		}
		line := string(reply)
		if err == nil && d.nudged && line != "END" && !strings.HasPrefix(line, "key=") {
			d.nudged = false
			_, err = c.Line() // A slow refusal was nudged.
		}
		switch {
		case errors.Is(err, ErrHungUp): // as a proxy does
		case err != nil, line == "END", strings.HasPrefix(line, "key="):
			return line, err
		case strings.HasPrefix(line, "NOTSTARTED"):
			return "END", nil // it has no items
		case strings.HasPrefix(line, "BADCLASS") && walk == "hash":
			walk, d.Inexact = "all", true
			continue
		}
		i := 0
		for !strings.HasPrefix(line, refusals[i].prefix) {
			i++
		}
		if refusal := fmt.Errorf("%s (it said %.100q)", refusals[i].advice, line); !refusals[i].passing {
			return "", fmt.Errorf("%w: %w", ErrNoDump, refusal)
		} else if time.Since(start) >= c.timeout {
			return "", refusal
		}
		if !pause.For(ctx, busyPause) {
			return "", ctx.Err()
		}
	}
}

// next returns the next line of a dump, as ReadLine does.
func (d *Dump) next(c *Conn) ([]byte, error) {
	if d.Gateway {
		for start := time.Now(); time.Since(start) < maxSearch; {
			if _, err := c.Replies.Peek(1); !errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
		}
	}
	if d.endless && !d.nudged {
		patience := c.timeout
		c.timeout = busyPause
		_, err := c.Replies.Peek(1)
		if c.timeout, d.nudged = patience, errors.Is(err, os.ErrDeadlineExceeded); d.nudged {
			c.Send([]byte("version\r\n"))
		}
	}
	line, err := ReadLine(c.Replies)
	if d.nudged && bytes.HasPrefix(line, []byte("VERSION ")) {
		return []byte("END"), err
	}
	return line, err
}

// parse reads a line such as "key=a%20b exp=-1 la=1797832937 cas=2 size=63".
func (d *Dump) parse(line []byte) Listed {
	escaped, facts, _ := bytes.Cut(line[len("key="):], []byte(" exp="))
	after := func(name string) []byte {
		_, rest, _ := bytes.Cut(facts, []byte(name))
		word, _, _ := bytes.Cut(rest, []byte(" "))
		return word
	}
	key, keyErr := url.PathUnescape(string(escaped))
	expires, err := strconv.ParseInt(string(after("")), 10, 64)
	if keyErr != nil || err != nil {
		return Listed{Key: string(escaped), Err: fmt.Errorf("the source listed it as %.100q", line)}
	}
	size, _ := strconv.Atoi(string(after(" size=")))
	listed := Listed{Key: key, Size: min(max(size, 0), MaxValueSize)}
	if d.Gateway {
		listed.Collection = string(after(" collection="))
	}
	if expires >= 0 {
		listed.Expires = time.Unix(expires, 0).Add(-d.skew)
	}
	return listed
}
