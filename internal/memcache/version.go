package memcache

import (
	"fmt"
	"slices"
	"strings"
)

// Version is what a server answers to version, such as "1.6.22".
type Version string

// Before reports whether v is a release of memcached before the given one. It is
// false of a proxy that answers with a name or a number of its own.
func (v Version) Before(major, minor, patch int) bool {
	var n [3]int
	_, err := fmt.Sscanf(string(v), "%d.%d.%d", &n[0], &n[1], &n[2])
	return err == nil && n[0] == 1 && slices.Compare(n[:], []int{major, minor, patch}) < 0
}

// Version asks the server. It is empty if the server does not say, and some
// proxies hang up instead.
func (c *Conn) Version() (Version, error) {
	var text string
	var err error
	if c.binary {
		err = c.Exchange((&Packet{Opcode: opVersion}).Append(nil), func() error {
			h, value, err := ReadPacket(c.Replies)
			if h.Status == StatusOK {
				text = string(value)
			}
			return err
		})
	} else if text, err = c.Ask("version"); !strings.HasPrefix(text, "VERSION ") {
		text = ""
	}
	// It is stored, and shown to operators.
	printable := strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, strings.TrimPrefix(text, "VERSION "))
	return Version(fmt.Sprintf("%.60s", printable)), err
}
