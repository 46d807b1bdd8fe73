package importer

import (
	"context"
	"errors"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
)

// sampleSize is how many items are looked at before the copy begins.
const sampleSize = 200

// redisReader reads the items that a scan of every master finds.
type redisReader struct {
	source Source
	router *routing.Router
	scan   *keyScan
}

func openRedis(ctx context.Context, s Source, books *ledger) (reader, error) {
	router, err := s.openRouter()
	if err != nil {
		return nil, err
	}
	r := &redisReader{source: s, router: router, scan: startScan(ctx, router, s.Prefix)}
	if err := r.checkEncoding(ctx); err != nil {
		r.close()
		return nil, err
	}
	// Only the progress bar needs the sizes.
	_ = router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		size := m.Client.DBSize(ctx).Val()
		books.update(func(s *Summary) { s.Expected += uint64(size) })
		return nil
	})
	return r, nil
}

func (r *redisReader) close() {
	_ = r.router.Close()
	r.scan.stop()
}

// checkEncoding refuses before anything is copied, if the first items need an
// encoding that was not given.
func (r *redisReader) checkEncoding(ctx context.Context) error {
	if r.source.Encoding != "" {
		return nil
	}
	var needed bool
	for seen, more := 0, true; more && seen < sampleSize; {
		var err error
		if more, err = r.read(ctx, sampleSize, func(it item) { seen, needed = seen+1, needed || errors.Is(it.err, errWhichEncoding) }); err != nil {
			return err
		} else if needed {
			return errWhichEncoding
		}
	}
	r.scan.stop()
	r.scan = startScan(ctx, r.router, r.source.Prefix)
	return nil
}

func (r *redisReader) read(ctx context.Context, n int, emit func(item)) (bool, error) {
	defer context.AfterFunc(ctx, func() { _ = r.router.Close() })()
	keys, err := r.scan.take(n)
	if len(keys) == 0 {
		return false, err
	}
	var others []string
	err = r.fetch(keys, hashFormat, func(key string, it item) {
		if refusal.Of(it.err) == refusal.WrongType {
			others = append(others, key)
		} else {
			emit(it)
		}
	})
	if err == nil {
		err = r.fetch(others, stringFormat, func(_ string, it item) { emit(it) })
	}
	return err == nil, err
}

// fetch reads the keys as items of one format. The sizes come first, so that no
// replies outgrow a batch.
func (r *redisReader) fetch(keys []string, f format, emit func(key string, it item)) error {
	sizes, err := r.ask(keys, f.sizes...)
	for first, next, bytes := 0, 0, int64(0); err == nil && next < len(keys); {
		for _, size := range sizes[next] {
			bytes += integer(size)
		}
		if next++; next < len(keys) && bytes < batchBytes {
			continue
		}
		var replies [][]routing.Reply
		replies, err = r.ask(keys[first:next], f.read, command{"PTTL"})
		for i, pair := range replies {
			emit(keys[first+i], f.item(keys[first+i], pair[0], integer(pair[1]), r.source.Encoding))
		}
		first, bytes = next, 0
	}
	return err
}

// command is a read, without the key that follows its name.
type command []string

// ask returns each key's replies to the commands, wherever the key is by now.
// The only error among them is WRONGTYPE.
func (r *redisReader) ask(keys []string, commands ...command) ([][]routing.Reply, error) {
	calls := &routing.Batch{Timeout: r.source.Timeout, Pipelined: true}
	for _, key := range keys {
		for _, c := range commands {
			calls.Read(key, nil)
			calls.Command(c[0], len(c)-1)
			calls.Words(routing.NewWords(c[1:]...))
		}
	}
	r.router.Do(calls)
	replies := make([][]routing.Reply, len(keys))
	for i := range len(keys) * len(commands) {
		reply := calls.Reply(i)
		if reply.Outcome != routing.Answered && refusal.Of(reply.Err) != refusal.WrongType {
			return nil, explainRedis(reply.Err)
		}
		replies[i/len(commands)] = append(replies[i/len(commands)], reply)
	}
	return replies, nil
}

// integer is 0 for a reply that is none.
func integer(reply routing.Reply) int64 {
	if len(reply.Values) != 1 {
		return 0
	}
	return reply.Values[0].Int
}
