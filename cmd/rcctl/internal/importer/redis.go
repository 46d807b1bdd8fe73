package importer

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	itemPrefix = "rc:"
	scanCount  = 1000
	// sampleSize is how many items speak for the encoding of all.
	sampleSize = 200
	// maxTTL keeps a Redis expiry of centuries from overflowing a Duration.
	maxTTL = 100 * 365 * 24 * time.Hour
)

var errNotHex = errors.New("its value is not hex")

// redisAdvice explains Redis's refusals, by their first words.
var redisAdvice = map[string]string{
	"NOAUTH":              "it wants a login. Pass --source-password-file, and any user as in redis://USER@HOST:PORT",
	"WRONGPASS":           "it refused the login",
	"NOPERM":              "it forbids the listing or the reading. The user needs CLUSTER SLOTS, and SCAN, HSTRLEN, HMGET and PTTL on rc:*, and STRLEN and GET for compact items",
	"ERR unknown command": "it is no Redis server with data, or a command has been turned off",
	"BUSY":                "it is busy with a script. Try again later",
	"LOADING":             "it is still loading its data. Try again later",
}

func explainRedis(err error) error {
	for prefix, advice := range redisAdvice {
		if err != nil && strings.HasPrefix(err.Error(), prefix) {
			// What follows the prefix may repeat arguments, and those a password.
			return fmt.Errorf("%s (it said %s)", advice, prefix)
		}
	}
	return err
}

// redisReader scans one server, or each master of a cluster in turn. SCAN
// meets every item that lasts throughout, and may meet one twice.
type redisReader struct {
	encoding Encoding
	nodes    []*redis.Client
	walk
}

// walk is the position of a scan.
type walk struct {
	node    int
	cursor  uint64
	scanned bool // the node has no keys but those in keys
	keys    []string
}

func openRedis(ctx context.Context, s Source, books *ledger) (reader, error) {
	r := &redisReader{encoding: s.Encoding, nodes: []*redis.Client{s.redisClient(s.Server.Addr)}}
	//nolint:staticcheck // Redis has its successor only since 7.0.
	ranges, err := r.nodes[0].ClusterSlots(ctx).Result()
	// A server that is no cluster answers ERR. After any other failure, going on
	// might copy one master of several and call that everything.
	if err != nil && !strings.HasPrefix(err.Error(), "ERR ") {
		r.close()
		return nil, explainRedis(err)
	}
	if len(ranges) > 0 {
		r.close()
		r.nodes = nil
		for _, slots := range ranges {
			addr := slots.Nodes[0].Addr
			if strings.HasPrefix(addr, ":") {
				addr = s.Server.Addr // a lone node does not know its own host
			}
			if !slices.ContainsFunc(r.nodes, func(c *redis.Client) bool { return c.Options().Addr == addr }) {
				r.nodes = append(r.nodes, s.redisClient(addr))
			}
		}
	}
	if err := r.checkEncoding(ctx); err != nil {
		r.close()
		return nil, err
	}
	var size int64
	for _, node := range r.nodes {
		size += node.DBSize(ctx).Val() // only the progress bar needs it
	}
	books.update(func(s *Summary) { s.Expected += uint64(size) })
	return r, nil
}

func (s Source) redisClient(addr string) *redis.Client {
	return redis.NewClient(&redis.Options{
		Addr: addr, Username: s.Server.User, Password: s.Server.Password, DB: s.Database, TLSConfig: s.Server.TLS,
		Protocol: 2, DisableIdentity: true, DialerRetries: 1,
		DialTimeout: s.Timeout, ReadTimeout: s.Timeout, WriteTimeout: s.Timeout,
	})
}

func (r *redisReader) close() {
	for _, node := range r.nodes {
		_ = node.Close()
	}
}

// checkEncoding refuses to assume hex if most of the first values are not.
// Raw values that happen to be hex, as "10" is, would be copied wrongly.
func (r *redisReader) checkEncoding(ctx context.Context) error {
	if r.encoding != "" {
		return nil
	}
	var seen, notHex int
	for more := true; more && seen < sampleSize; {
		var err error
		more, err = r.read(ctx, sampleSize-seen, func(it item) {
			if seen++; errors.Is(it.err, errNotHex) {
				notHex++
			}
		})
		if err != nil {
			return err
		}
	}
	if notHex > seen/2 {
		return fmt.Errorf("%d of its first %d values are not hex. If its module stores them as they are, pass --encoding raw, or else --encoding hex", notHex, seen)
	}
	r.walk = walk{}
	return nil
}

func (r *redisReader) read(ctx context.Context, n int, emit func(item)) (bool, error) {
	for len(r.keys) == 0 {
		if r.scanned {
			r.walk = walk{node: r.node + 1}
		}
		if r.node == len(r.nodes) {
			return false, nil
		}
		var err error
		if r.keys, r.cursor, err = r.nodes[r.node].Scan(ctx, r.cursor, itemPrefix+"*", scanCount).Result(); err != nil {
			return false, explainRedis(err)
		}
		r.scanned = r.cursor == 0
	}
	keys := r.keys[:min(n, len(r.keys))]
	r.keys = r.keys[len(keys):]

	// The sizes come first, so that no pipeline's replies outgrow a batch.
	sizes, err := r.pipeline(ctx, keys, func(p redis.Pipeliner, key string) {
		p.Do(ctx, "hstrlen", key, "v")
		p.Do(ctx, "hstrlen", key, "d")
	})
	if err == nil {
		err = inBatches(keys, sizes, func(keys []string) error { return r.fetch(ctx, keys, emit) })
	}
	return err == nil, err
}

// inBatches passes keys to fetch in runs of about batchBytes. Each key has the
// same number of sizes.
func inBatches(keys []string, sizes []*redis.Cmd, fetch func([]string) error) (err error) {
	each := len(sizes) / len(keys)
	for first, next, bytes := 0, 0, int64(0); err == nil && next < len(keys); {
		for _, cmd := range sizes[each*next:][:each] {
			size, _ := cmd.Int64() // a key that has none fails in fetch
			bytes += size
		}
		if next++; next == len(keys) || bytes >= batchBytes {
			err = fetch(keys[first:next])
			first, bytes = next, 0
		}
	}
	return err
}

// pipeline queues commands for each key. It fails unless every error is about
// one key alone.
func (r *redisReader) pipeline(ctx context.Context, keys []string, queue func(redis.Pipeliner, string)) ([]*redis.Cmd, error) {
	p := r.nodes[r.node].Pipeline()
	for _, key := range keys {
		queue(p, key)
	}
	done, err := p.Exec(ctx)
	if err != nil && !aboutOneKey(err) {
		return nil, explainRedis(err)
	}
	cmds := make([]*redis.Cmd, len(done))
	for i, cmd := range done {
		if err := cmd.Err(); err != nil && !aboutOneKey(err) {
			return nil, explainRedis(err)
		}
		cmds[i] = cmd.(*redis.Cmd)
	}
	return cmds, nil
}

func aboutOneKey(err error) bool {
	code, _, _ := strings.Cut(err.Error(), " ")
	return errors.Is(err, redis.Nil) || code == "WRONGTYPE" || code == "MOVED" || code == "ASK"
}

func (r *redisReader) fetch(ctx context.Context, keys []string, emit func(item)) error {
	replies, err := r.pipeline(ctx, keys, func(p redis.Pipeliner, key string) {
		p.Do(ctx, "hmget", key, "v", "d", "f", "m")
		p.Do(ctx, "pttl", key)
	})
	if err != nil {
		return err
	}
	now := time.Now()
	var others []string
	for i, key := range keys {
		it := item{key: itemKey(key)}
		fields, fieldsErr := replies[2*i].Slice()
		milliseconds, ttlErr := replies[2*i+1].Int64()
		switch {
		case isWrongType(fieldsErr):
			others = append(others, key)
			continue
		case fieldsErr != nil:
			it.err = fieldsErr
		case ttlErr != nil:
			it.err = ttlErr
		case milliseconds == -2:
			it.gone = true
		default:
			it.err = r.decode(&it, fields)
		}
		it.expires = expiryIn(now, milliseconds)
		emit(it)
	}
	return r.readStrings(ctx, others, emit)
}

// expiryIn turns a reply to PTTL into a time, which is zero for never.
func expiryIn(now time.Time, milliseconds int64) time.Time {
	if milliseconds < 0 {
		return time.Time{}
	}
	return now.Add(time.Duration(min(milliseconds, maxTTL.Milliseconds())) * time.Millisecond)
}

// decode fills it from the fields v, d, f and m. The module writes v and f. A
// gateway may have written d in place of v, and the state of a lease in m.
func (r *redisReader) decode(it *item, fields []any) (err error) {
	if len(fields) != 4 {
		return errors.New("the source answered HMGET with the wrong number of fields")
	}
	v, hasV := fields[0].(string)
	d, hasD := fields[1].(string)
	switch state, _ := fields[3].(string); {
	case strings.HasPrefix(state, "p:"): // A live migration is about to store the item.
		it.gone = true
		return nil
	case hasV && r.encoding == Raw:
		it.value = []byte(v)
	case hasV:
		if it.value, err = hex.DecodeString(v); err != nil {
			return errNotHex
		}
	case hasD:
		it.value = []byte(d)
	default:
		return errors.New("it is a hash without a value")
	}
	if f, ok := fields[2].(string); ok {
		flags, err := strconv.ParseUint(f, 10, 32)
		if err != nil {
			return fmt.Errorf("its flags %.30q are no 32-bit number", f)
		}
		it.flags = uint32(flags)
	}
	if m, ok := fields[3].(string); ok {
		if !strings.HasPrefix(m, "1:") {
			return errNewerFormat
		}
		it.gone = unfit(m, len(it.value))
	}
	return nil
}
