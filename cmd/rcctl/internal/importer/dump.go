package importer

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
	// listedEvery is after how many keys the listing reports progress.
	listedEvery = 4096
)

// refusals explains the ways in which memcached declines a dump.
var refusals = []struct {
	prefix, advice string
	passing        bool
}{
	{"BUSY", "it is busy with another crawl or dump. Try again later", true},
	{"ERROR locked", "it is busy growing its hash table. Try again later", true},
	{"ERROR metadump not allowed", "it forbids listing its keys, since it was started with -X", false},
	{"CLIENT_ERROR lru crawler disabled", "its LRU crawler is off. Send it `lru_crawler enable`, and try again", false},
	{"", "it does not list its keys by `lru_crawler metadump`. Name a memcached of 1.4.31 or later, and not a proxy", false},
}

// dump is the list of a memcached's keys, kept in a temporary file.
//
// Until a dump has been read to its end, memcached neither reclaims expired
// items nor grows its hash table. So it is read at full speed before anything
// is copied, whatever the rate limit.
type dump struct {
	file  *os.File
	lines *bufio.Scanner
	// skew is how far the server's clock is ahead of this machine's.
	skew time.Duration
}

func takeDump(ctx context.Context, c *conn, books *ledger) (*dump, error) {
	stats, err := readStats(c)
	if err != nil {
		return nil, err
	}
	d := &dump{}
	if now, ok := stats["time"]; ok {
		d.skew = time.Until(time.Unix(now, 0))
	}
	books.update(func(s *Summary) { s.Expected = uint64(stats["curr_items"]) })

	if d.file, err = os.CreateTemp("", "rcctl-import-"); err != nil {
		return nil, spoolError(err)
	}
	// Without a name, the file cannot outlive the process, however that ends.
	if err = os.Remove(d.file.Name()); err == nil {
		err = d.fill(ctx, c, books)
	}
	if err != nil {
		d.close()
		return nil, err
	}
	d.lines = bufio.NewScanner(d.file)
	return d, nil
}

func spoolError(err error) error {
	return fmt.Errorf("its keys are kept in a temporary file, which failed (%w). Set TMPDIR to a folder with room", err)
}

// readStats returns the server's time and curr_items.
func readStats(c *conn) (map[string]int64, error) {
	stats := make(map[string]int64)
	line, err := c.ask("stats")
	if err != nil {
		return nil, fmt.Errorf("%w. Listing keys takes the text protocol, which a proxy may lack, and which memcached's -S and -B binary turn off", err)
	}
	for ; err == nil && line != "END"; line, err = c.line() {
		fields := strings.Fields(line)
		switch {
		case strings.HasPrefix(line, "CLIENT_ERROR unauthenticated"):
			return nil, errors.New("it wants a login. Give the user as in memcached://USER@HOST:PORT")
		case len(fields) < 2 || fields[0] != "STAT":
			return nil, fmt.Errorf("it is no memcached, or turned the connection away: it answers stats with %.100q", line)
		}
		if n, err := strconv.ParseInt(fields[len(fields)-1], 10, 64); err == nil && (fields[1] == "time" || fields[1] == "curr_items") {
			stats[fields[1]] = n
		}
	}
	return stats, err
}

func (d *dump) fill(ctx context.Context, c *conn, books *ledger) error {
	spool := bufio.NewWriterSize(d.file, bufferSize)
	var listed uint64
	line, err := startDump(ctx, c, books)
	if err != nil {
		return err
	}
	for line != "END" {
		if !strings.HasPrefix(line, "key=") {
			return fmt.Errorf("its list of keys broke off with %.100q", line)
		}
		if _, err = spool.WriteString(line + "\n"); err != nil {
			return spoolError(err)
		}
		if listed++; listed%listedEvery == 0 {
			books.update(func(s *Summary) { s.Listed = listed })
		}
		if line, err = c.line(); err != nil {
			return fmt.Errorf("its list of keys broke off: %w", err)
		}
	}
	books.update(func(s *Summary) { s.Expected, s.Listed = listed, listed })
	if err = spool.Flush(); err == nil {
		_, err = d.file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return spoolError(err)
	}
	return nil
}

// startDump returns the first line of a dump.
func startDump(ctx context.Context, c *conn, books *ledger) (string, error) {
	// A walk of the hash table meets each item once. A walk of the LRU lists
	// misses or repeats those that move while it runs.
	walk := "hash"
	for start := time.Now(); ; {
		line, err := c.ask("lru_crawler metadump " + walk)
		switch {
		case err != nil, line == "END", strings.HasPrefix(line, "key="):
			return line, err
		case strings.HasPrefix(line, "NOTSTARTED"):
			return "END", nil // it has no items
		case strings.HasPrefix(line, "BADCLASS") && walk == "hash":
			walk = "all"
			books.update(func(s *Summary) {
				s.Warnings = append(s.Warnings, "this memcached can list its keys only in a way that may miss items in use. Run the import again to catch more")
			})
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

// next returns up to n more items, with only their keys and expiries.
func (d *dump) next(n int) ([]item, error) {
	items := make([]item, 0, n)
	for len(items) < n && d.lines.Scan() {
		items = append(items, d.parse(d.lines.Text()))
	}
	return items, d.lines.Err()
}

// parse reads a line such as "key=a%20b exp=-1 la=1797832937 cas=2".
func (d *dump) parse(line string) item {
	escaped, rest, _ := strings.Cut(strings.TrimPrefix(line, "key="), " exp=")
	seconds, _, _ := strings.Cut(rest, " ")
	key, keyErr := url.PathUnescape(escaped)
	expires, err := strconv.ParseInt(seconds, 10, 64)
	if keyErr != nil || err != nil {
		return item{key: escaped, err: fmt.Errorf("the source listed it as %.100q", line)}
	}
	if expires < 0 {
		return item{key: key}
	}
	return item{key: key, expires: time.Unix(expires, 0).Add(-d.skew)}
}

func (d *dump) close() {
	if d != nil {
		_ = d.file.Close()
	}
}
