package memcache

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	busyPause = 200 * time.Millisecond
	// progressEvery is after how many keys a listing reports progress.
	progressEvery = 4096
)

// refusals explains the ways in which memcached declines a dump.
var refusals = []struct {
	prefix, advice string
	passing        bool
}{
	{"BUSY", "it is busy with another crawl or dump. Try again later", true},
	{"ERROR locked", "it is busy growing its hash table. Try again later", true},
	{"ERROR metadump not allowed", "it forbids listing its keys, by the setting dump_enabled on a gateway, or by -X on memcached", false},
	{"CLIENT_ERROR lru crawler disabled", "its LRU crawler is off. Send it `lru_crawler enable`, and try again", false},
	{"", "it does not list its keys by `lru_crawler metadump`. Name a memcached of 1.4.31 or later, and not a proxy", false},
}

// Listed is a key as a server listed it.
type Listed struct {
	Key     string
	Expires time.Time // by this machine's clock; zero is never
	Size    int       // of the whole item, or 0 if the server does not say
	Err     error     // why the line cannot be read
}

// ListOptions are the terms of a listing.
type ListOptions struct {
	// Dir is the folder of the temporary file. Empty is the system's.
	Dir string
	// Limit, if not 0, ends the listing after so many keys. That closes the
	// connection, which is the only way to stop the server.
	Limit uint64
	// Progress, if set, is told now and then how many keys have been listed, and
	// about how many there are.
	Progress func(listed, expected uint64)
	// Prefix leaves out the keys that do not begin with it.
	Prefix string
}

// Listing is the keys of a memcached, kept in a temporary file.
//
// Until a dump has been read to its end, memcached neither reclaims expired
// items nor grows its hash table. So it is read at full speed before anything
// is copied, whatever the rate limit.
type Listing struct {
	Count uint64
	// Inexact says that the server may have missed items that were in use.
	Inexact bool

	options ListOptions
	file    *os.File
	lines   *bufio.Scanner
	filter  string        // a gateway's words for a prefix, until the server refuses them
	skew    time.Duration // how far the server's clock is ahead of this machine's
}

// List asks the server for its keys by `lru_crawler metadump`.
func (c *Conn) List(ctx context.Context, options ListOptions) (*Listing, error) {
	stats, err := c.Stats()
	if errors.Is(err, ErrLogin) || errors.Is(err, ErrNoStats) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w. Listing keys takes the text protocol, which a proxy may lack, and which memcached's -S and -B binary turn off", err)
	}
	l := &Listing{options: options}
	if now, ok := stats["time"]; ok {
		l.skew = time.Until(time.Unix(now, 0))
	}
	if l.file, err = os.CreateTemp(options.Dir, "keys-"); err != nil {
		return nil, l.fileError(err)
	}
	// Without a name, the file cannot outlive the process, however that ends.
	if err = os.Remove(l.file.Name()); err == nil {
		err = l.fill(ctx, c, uint64(stats["curr_items"]))
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	l.lines = bufio.NewScanner(l.file)
	return l, nil
}

func (l *Listing) fileError(err error) error {
	advice := "Set TMPDIR to a folder with room"
	if l.options.Dir != "" {
		advice = "Make room in " + l.options.Dir
	}
	return fmt.Errorf("its keys are kept in a temporary file, which failed (%w). %s", err, advice)
}

func (l *Listing) report(expected uint64) {
	if l.options.Progress != nil {
		l.options.Progress(l.Count, expected)
	}
}

func (l *Listing) fill(ctx context.Context, c *Conn, expected uint64) error {
	l.report(expected)
	spool := bufio.NewWriterSize(l.file, 64<<10)
	line, err := l.start(ctx, c)
	if err != nil {
		return err
	}
	for seen := 0; line != "END"; {
		if !strings.HasPrefix(line, "key=") {
			return fmt.Errorf("its list of keys broke off with %.100q", line)
		}
		if l.options.Prefix == "" || strings.HasPrefix(l.parse(line).Key, l.options.Prefix) {
			if _, err = spool.WriteString(line + "\n"); err != nil {
				return l.fileError(err)
			}
			if l.Count++; l.Count == l.options.Limit {
				c.Close()
				break
			}
		}
		if seen++; seen%progressEvery == 0 {
			l.report(expected)
		}
		if line, err = l.next(c); err != nil {
			return fmt.Errorf("its list of keys broke off: %w", err)
		}
	}
	l.report(l.Count)
	if err = spool.Flush(); err == nil {
		_, err = l.file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return l.fileError(err)
	}
	return nil
}

// start returns the first line of a dump.
func (l *Listing) start(ctx context.Context, c *Conn) (string, error) {
	// A walk of the hash table meets each item once. A walk of the LRU lists
	// misses or repeats those that move while it runs.
	walk := "hash"
	for start := time.Now(); ; {
		line, err := c.Ask("lru_crawler metadump " + walk + l.filter)
		if line == "OK" { // as newer versions begin
			line, err = l.next(c)
		}
		switch {
		case err != nil, line == "END", strings.HasPrefix(line, "key="):
			return line, err
		case strings.HasPrefix(line, "NOTSTARTED"):
			return "END", nil // it has no items
		case strings.HasPrefix(line, "BADCLASS") && walk == "hash":
			walk, l.Inexact = "all", true
			continue
		case line == "ERROR" && l.filter != "":
			l.filter = ""
			continue
		}
		i := 0
		for !strings.HasPrefix(line, refusals[i].prefix) {
			i++
		}
		if !refusals[i].passing || time.Since(start) >= c.timeout {
			return "", fmt.Errorf("%s (it said %.100q)", refusals[i].advice, line)
		}
		select {
		case <-time.After(busyPause):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// Next returns up to n more keys, and fewer only at the end.
func (l *Listing) Next(n int) ([]Listed, error) {
	keys := make([]Listed, 0, n)
	for len(keys) < n && l.lines.Scan() {
		keys = append(keys, l.parse(l.lines.Text()))
	}
	if err := l.lines.Err(); err != nil {
		return keys, l.fileError(err)
	}
	return keys, nil
}

// parse reads a line such as "key=a%20b exp=-1 la=1797832937 cas=2 size=63".
func (l *Listing) parse(line string) Listed {
	field := func(name string) (int64, error) {
		_, rest, _ := strings.Cut(line, name)
		digits, _, _ := strings.Cut(rest, " ")
		return strconv.ParseInt(digits, 10, 64)
	}
	escaped, _, _ := strings.Cut(strings.TrimPrefix(line, "key="), " exp=")
	key, keyErr := url.PathUnescape(escaped)
	expires, err := field(" exp=")
	if keyErr != nil || err != nil {
		return Listed{Key: escaped, Err: fmt.Errorf("the source listed it as %.100q", line)}
	}
	size, _ := field(" size=")
	listed := Listed{Key: key, Size: int(min(max(size, 0), MaxValueSize))}
	if expires >= 0 {
		listed.Expires = time.Unix(expires, 0).Add(-l.skew)
	}
	return listed
}

// Close may be called on a nil Listing.
func (l *Listing) Close() {
	if l != nil {
		_ = l.file.Close()
	}
}
