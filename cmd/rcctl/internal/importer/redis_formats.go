package importer

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store/redis/compact"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// maxTTL keeps a Redis expiry of centuries from overflowing a Duration.
const maxTTL = 100 * 365 * 24 * time.Hour

var (
	// No sample can tell: a raw MD5 sum or "10" is also hex.
	errWhichEncoding = errors.New("some versions of the RedCouch module store values in hex and others as they are, and the values cannot show which. " +
		"Set the key probe to hello through the module, and run `redis-cli hget rc:probe v`. If that prints hello, pass --encoding raw, and otherwise --encoding hex")
	errNotHex      = errors.New("its value is not hex")
	errNewerFormat = errors.New("it is stored in a newer format than this rcctl knows")
)

// format is a way in which Redis holds an item.
type format struct {
	sizes  []command
	read   command
	values int // in the reply to read
	decode func(it *item, values []routing.Value, e Encoding) error
}

var (
	hashFormat   = format{[]command{{"HSTRLEN", "v"}, {"HSTRLEN", "d"}}, command{"HMGET", "v", "d", "f", "m", "x"}, 5, decodeHash}
	stringFormat = format{[]command{{"STRLEN"}}, command{"GET"}, 1, decodeString}
)

// item makes an item of the replies to f.read and to PTTL.
func (f format) item(redisKey string, reply routing.Reply, milliseconds int64, e Encoding) item {
	name, _ := keyspace.Parse(redisKey)
	it := item{key: name.Key}
	switch {
	case name.Collection != "":
		return inCollection(name.Key, strings.Replace(name.Collection, "/", ".", 1))
	case milliseconds == -2:
		it.gone = true
	case reply.Outcome != routing.Answered:
		it.err = reply.Err
	case len(reply.Values) != f.values:
		it.err = fmt.Errorf("the source answered %s with %d values", f.read[0], len(reply.Values))
	default:
		it.err = f.decode(&it, reply.Values, e)
	}
	if milliseconds >= 0 {
		it.expires = time.Now().Add(time.Duration(min(milliseconds, maxTTL.Milliseconds())) * time.Millisecond)
	}
	return it
}

// decodeHash fills it from the fields v, d, f, m and x. The module writes v and f. A
// gateway may have written d in place of v, the state of a lease in m, and attributes in x.
func decodeHash(it *item, fields []routing.Value, e Encoding) (err error) {
	v, d, f, m := fields[0], fields[1], fields[2], fields[3]
	state := string(m.Bytes)
	it.attributes = fields[4].Bytes
	switch {
	case strings.HasPrefix(state, "p:"): // A live migration is about to store the item.
		it.gone = true
		return nil
	case v.Kind != routing.Nil && e == "":
		return errWhichEncoding
	case v.Kind != routing.Nil && e == Raw:
		it.value = v.Bytes
	case v.Kind != routing.Nil:
		if it.value, err = hex.AppendDecode(nil, v.Bytes); err != nil {
			return errNotHex
		}
	case d.Kind != routing.Nil:
		it.value = d.Bytes
	default:
		return errors.New("it is a hash without a value")
	}
	if f.Kind != routing.Nil {
		flags, err := strconv.ParseUint(string(f.Bytes), 10, 32)
		if err != nil {
			return fmt.Errorf("its flags %.30q are no 32-bit number", f.Bytes)
		}
		it.flags = uint32(flags)
	}
	if m.Kind != routing.Nil && !strings.HasPrefix(state, "1:") {
		return errNewerFormat
	}
	it.gone = strings.Contains(state, "X") || strings.Contains(state, "Z") && len(it.value) == 0 // as unfit has it
	return nil
}

func decodeString(it *item, text []routing.Value, _ Encoding) error {
	var header compact.Header
	value, err := header.Read(text[0].Bytes)
	switch {
	case text[0].Kind == routing.Nil:
		it.gone = true
	case errors.Is(err, compact.ErrNewer):
		return errNewerFormat
	case err != nil:
		return errors.New("it is a string, and no compact item")
	default:
		it.value, it.flags = value, header.Flags
		it.gone = unfit(header.State, len(value))
	}
	return nil
}
