// Package secret keeps what a file says, and reads it again when it changes.
//
// Each use looks at the file's size and time, which costs far less than the
// login or handshake that follows, and needs no goroutine. A rotation that is
// half done, or broken, leaves the last good contents in use.
package secret

import (
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// settleTime covers the coarsest clock of a file system. A file that was younger
// when it was read may change again and keep its time, so it is read again.
const settleTime = 2 * time.Second

// File is the contents of one file, or of several that go together. It is safe
// for concurrent use.
type File[T any] struct {
	paths []string
	read  func() (T, error)
	log   hclog.Logger

	mu      sync.Mutex
	seen    []os.FileInfo
	settled bool
	current T
}

// Follow calls read, which must succeed now, and calls it again after any of
// the paths has changed. Empty paths are left out. The errors of read are
// logged, so they must not quote a secret.
func Follow[T any](read func() (T, error), log hclog.Logger, paths ...string) (*File[T], error) {
	if log == nil {
		log = hclog.NewNullLogger()
	}
	f := &File[T]{paths: slices.DeleteFunc(slices.Clone(paths), func(p string) bool { return p == "" }), read: read, log: log}
	if slices.ContainsFunc(f.paths, isPipe) {
		f.paths = nil
	}
	f.seen, f.settled = f.stat()
	var err error
	if f.current, err = read(); err != nil {
		return nil, err
	}
	return f, nil
}

// isPipe reports what can be read only once, such as a shell's <(...).
func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular()
}

// Fixed returns a File that always holds value, for one that came from
// somewhere else, such as the environment.
func Fixed[T any](value T) *File[T] { return &File[T]{settled: true, current: value} }

// Get returns the newest sound contents.
func (f *File[T]) Get() T {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, settled := f.stat()
	changed := !slices.EqualFunc(now, f.seen, unchanged)
	if !changed && f.settled {
		return f.current
	}
	f.seen, f.settled = now, settled
	value, err := f.read()
	if err == nil {
		f.current = value
	}
	switch {
	case !changed:
	case err != nil:
		f.log.Warn("a file has changed and cannot be used; keeping its previous contents", "error", err)
	default:
		f.log.Info("read changed files again", "files", f.paths)
	}
	return f.current
}

// stat has nil for a file that is not there. Reading it gives the reason.
func (f *File[T]) stat() (infos []os.FileInfo, settled bool) {
	settled = true
	for _, path := range f.paths {
		info, err := os.Stat(path)
		infos = append(infos, info)
		settled = settled && (err != nil || time.Since(info.ModTime()).Abs() > settleTime)
	}
	return infos, settled
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}
