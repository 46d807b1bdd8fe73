package memcache

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"
)

// maxSearch is how long a gateway that has begun a listing may take over the
// next key. It may have many keys of other namespaces to pass first.
const maxSearch = 10 * time.Minute

// EachKey calls visit for each key that begins with prefix, as the server lists
// it. It reports whether the server is a gateway, which lists a whole cluster.
func (c *Conn) EachKey(ctx context.Context, prefix string, visit func(Listed) error) (gateway bool, err error) {
	stats, err := c.Stats()
	if err != nil {
		return false, err
	}
	l := &Listing{filter: " prefix=" + url.PathEscape(prefix)}
	if now, ok := stats["time"]; ok {
		l.skew = time.Until(time.Unix(now, 0))
	}
	line, err := l.start(ctx, c)
	for ; err == nil && line != "END"; line, err = l.next(c) {
		if !strings.HasPrefix(line, "key=") {
			return false, fmt.Errorf("its list of keys broke off with %.100q", line)
		}
		key := l.parse(line)
		if key.Err == nil && strings.HasPrefix(key.Key, prefix) {
			key.Err = visit(key)
		}
		if key.Err != nil {
			return false, key.Err
		}
	}
	return l.filter != "", err
}

// next returns the next line of a dump that has begun.
func (l *Listing) next(c *Conn) (string, error) {
	for start := time.Now(); l.filter != "" && time.Since(start) < maxSearch; {
		if _, err := c.Replies.Peek(1); !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return c.Line()
}
