package memcache

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
)

// untoldSize is taken for the size of an item whose server does not list that.
const untoldSize = 32 << 10

// Listing is the keys of a memcached, kept in a temporary file.
//
// Until a dump has been read to its end, memcached neither reclaims expired
// items nor grows its hash table. So it is read at full speed before anything
// is copied, whatever the rate limit.
type Listing struct {
	Dump
	dir   string
	file  *os.File
	lines *bufio.Scanner
}

// List keeps the server's keys in a file in dir, or in the system's folder for those.
func (e Endpoint) List(ctx context.Context, options DumpOptions, dir string) (_ *Listing, err error) {
	l := &Listing{dir: dir}
	if l.file, err = os.CreateTemp(dir, "keys-"); err != nil {
		return nil, l.fileError(err)
	}
	spool := bufio.NewWriterSize(l.file, 64<<10)
	// Without a name, the file cannot outlive the process, however that ends.
	if err = l.fileError(os.Remove(l.file.Name())); err == nil {
		err = l.read(ctx, e, options, func(line []byte) error {
			_, _ = spool.Write(line) // A bufio.Writer repeats its first error.
			return l.fileError(spool.WriteByte('\n'))
		})
	}
	if err == nil {
		err = l.fileError(spool.Flush())
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	l.lines = bufio.NewScanner(io.NewSectionReader(l.file, 0, 1<<62))
	return l, nil
}

func (l *Listing) fileError(err error) error {
	if err == nil {
		return nil
	}
	advice := "Set TMPDIR to a folder with room"
	if l.dir != "" {
		advice = "Make room in " + l.dir
	}
	return fmt.Errorf("its keys are kept in a temporary file, which failed (%w). %s", err, advice)
}

// Next returns up to n more keys, and stops early once their items have size bytes. It
// returns none only at the end, or on a nil Listing.
func (l *Listing) Next(n, size int) ([]Listed, error) {
	if l == nil {
		return nil, nil
	}
	keys := make([]Listed, 0, n)
	for len(keys) < n && size > 0 && l.lines.Scan() {
		keys = append(keys, l.parse(l.lines.Bytes()))
		size -= cmp.Or(keys[len(keys)-1].Size, untoldSize)
	}
	return keys, l.fileError(l.lines.Err())
}

// Close may be called on a nil Listing.
func (l *Listing) Close() {
	if l != nil {
		_ = l.file.Close()
	}
}
