package cluster

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/redcouch/redcouch/admin/internal/datadir"
)

const (
	snapshotFile = "snapshot.json"
	journalFile  = "snapshot.journal"
	// A snapshot of up to smallSnapshot bytes is written whole at each change.
	smallSnapshot = 64 << 10
)

// amendment is a line of the journal: one change of a large snapshot.
type amendment struct {
	Format stamp `json:"format"`
	// Of is the SHA-256 of the snapshot file that it follows. A line with another
	// is left over from before that file was replaced.
	Of []byte `json:"of"`
	// Snapshot is the new one, with only the users that were added or changed.
	Snapshot Snapshot `json:"snapshot"`
	Removed  []string `json:"removed,omitempty"`
}

func (a amendment) check() error { return a.Snapshot.check() }

// saver keeps the snapshot in the data folder. It appends the changes of a large
// one to a journal, and writes it whole once the journal is as large, so that
// the bytes written for a change do not grow with the users.
type saver struct {
	dir   *datadir.Dir
	saved *Snapshot // nil if the files may hold anything
	// digest and size are those of the snapshot file.
	digest            [sha256.Size]byte
	size, journalSize int
}

func (s *saver) save(next *Snapshot) error {
	if s.saved == nil {
		return s.write(next)
	}
	changed, removed := next.Users.Since(s.saved.Users)
	if len(changed)+len(removed) == 0 && next.sameApartFromUsers(s.saved) {
		s.saved = next
		return nil
	}
	line := amendment{Of: s.digest[:], Snapshot: *next, Removed: removed}
	line.Snapshot.Users = Users{}.with(changed...)
	data := []byte(encode(line) + "\n")
	if s.size <= smallSnapshot || s.journalSize+len(data) > s.size {
		return s.write(next)
	}
	write := s.dir.Append
	if s.journalSize == 0 {
		write = s.dir.Write
	}
	s.saved = nil
	if err := write(journalFile, data); err != nil {
		return err
	}
	s.saved, s.journalSize = next, s.journalSize+len(data)
	return nil
}

func (s *saver) write(next *Snapshot) error {
	s.saved = nil
	data := []byte(encode(next) + "\n")
	if err := s.dir.Write(snapshotFile, data); err != nil {
		return err
	}
	if err := os.Remove(s.dir.File(journalFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.saved, s.digest, s.size, s.journalSize = next, sha256.Sum256(data), len(data), 0
	return nil
}

// loadSnapshot returns nil if there is no file, or only one of another cluster
// that asked for no login.
func loadSnapshot(dir *datadir.Dir, cluster string) (*Snapshot, error) {
	data, err := os.ReadFile(dir.File(snapshotFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	s, err := decode[Snapshot](data)
	if err != nil {
		return nil, err
	}
	if err := s.replay(dir.File(journalFile), sha256.Sum256(data)); err != nil {
		return nil, fmt.Errorf("%s: %w", journalFile, err)
	}
	if s.Cluster != cluster {
		if resolved, _ := s.Settings.Values.Resolve(); !resolved.AnyLogins() { // decode has checked them.
			return nil, nil
		}
		return nil, fmt.Errorf("it belongs to the cluster %q, not to %q", s.Cluster, cluster)
	}
	// A file of an earlier release has no Past.
	users := s.Users
	s.Users = Users{}
	s.setUsers(users)
	return &s, nil
}

// replay applies the journal at path. It passes over a last line that a crash cut
// short, but over no other, which might be the deletion of a user.
func (s *Snapshot) replay(path string, digest [sha256.Size]byte) error {
	journal, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	for line := range bytes.Lines(journal[:bytes.LastIndexByte(journal, '\n')+1]) {
		a, err := decode[amendment](line)
		if err != nil {
			return err
		}
		if bytes.Equal(a.Of, digest[:]) {
			a.Snapshot.Users = s.Users.amended(a.Snapshot.Users.List(), a.Removed)
			*s = a.Snapshot
		}
	}
	return nil
}
