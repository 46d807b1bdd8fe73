package memcache

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrNoStats means that the server does not answer stats as memcached does.
var ErrNoStats = errors.New("it is no memcached, or turned the connection away")

// maxStats bounds the lines of one answer to stats.
const maxStats = 10_000

// Stats returns those of the server's figures that are whole numbers.
func (c *Conn) Stats() (map[string]int64, error) {
	stats := make(map[string]int64)
	line, err := c.Ask("stats")
	for lines := 0; err == nil && line != "END"; line, err = c.Line() {
		fields := strings.Fields(line)
		switch lines++; {
		case strings.HasPrefix(line, "CLIENT_ERROR unauthenticated"):
			return nil, fmt.Errorf("%w: it wants a login. Give the user as in memcached://USER@HOST:PORT", ErrLogin)
		case len(fields) < 2 || fields[0] != "STAT" || lines > maxStats:
			return nil, fmt.Errorf("%w: it answers stats with %.100q", ErrNoStats, line)
		}
		if n, err := strconv.ParseInt(fields[len(fields)-1], 10, 64); err == nil {
			stats[fields[1]] = n
		}
	}
	return stats, err
}
