package memcache

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrNoStats means that the server does not answer stats as memcached does.
var ErrNoStats = errors.New("it is no memcached, or turned the connection away")

// ErrNoFlush means that the server runs with -F.
var ErrNoFlush = errors.New("it does not allow flush_all")

// maxStats bounds the lines of one answer to stats.
const maxStats = 10_000

// GatewayStat is among the Stats of a gateway alone. Its number means nothing.
const GatewayStat = "redcouch_version"

func addStat(stats map[string]int64, name, value string) {
	if n, err := strconv.ParseInt(value, 10, 64); err == nil || name == GatewayStat {
		stats[name] = n
	}
}

// Stats returns those of the server's figures that are whole numbers, and GatewayStat.
func (c *Conn) Stats() (map[string]int64, error) {
	stats := make(map[string]int64)
	if c.binary {
		return stats, c.Exchange((&Packet{Opcode: opStat}).Append(nil), func() error { return c.readBinaryStats(stats) })
	}
	line, err := c.Ask("stats")
	for lines := 0; err == nil && line != "END"; line, err = c.Line() {
		fields := strings.Fields(line)
		switch lines++; {
		case strings.HasPrefix(line, "CLIENT_ERROR unauthenticated"):
			return nil, fmt.Errorf("%w: it wants a login. Give the user as in memcached://USER@HOST:PORT", ErrLogin)
		case len(fields) < 2 || fields[0] != "STAT" || lines > maxStats:
			return nil, fmt.Errorf("%w: it answers stats with %.100q", ErrNoStats, line)
		}
		addStat(stats, fields[1], fields[len(fields)-1])
	}
	return stats, err
}

func (c *Conn) readBinaryStats(stats map[string]int64) error {
	for range maxStats {
		var name string
		h, err := readHeader(c.Replies, &name)
		if err != nil {
			return err
		}
		value, err := h.ReadValue(c.Replies)
		if err != nil || h.Status == StatusOK && name == "" {
			return err
		}
		if h.Status != StatusOK {
			return fmt.Errorf("%w: it answers stats with %.100q", ErrNoStats, value)
		}
		addStat(stats, name, string(value))
	}
	return fmt.Errorf("%w: its stats do not end", ErrNoStats)
}

// FlushAll empties the server.
func (c *Conn) FlushAll() error {
	if !c.binary {
		line, err := c.Ask("flush_all")
		if strings.HasPrefix(line, "CLIENT_ERROR flush_all not allowed") {
			return ErrNoFlush
		} else if err == nil && line != "OK" {
			return fmt.Errorf("it answers flush_all with %.100q", line)
		}
		return err
	}
	return c.Exchange((&Packet{Opcode: opFlush}).Append(nil), func() error {
		h, message, err := ReadPacket(c.Replies)
		if err == nil && h.Status != StatusOK {
			return fmt.Errorf("it answers a flush with %.100q", message)
		}
		return err
	})
}
