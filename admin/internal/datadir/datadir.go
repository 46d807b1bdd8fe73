// Package datadir guards a node's data folder against a second process, and
// writes files in it that are whole after a crash.
package datadir

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/google/renameio/v2"
)

// Dir is a locked data folder.
type Dir struct {
	Path string
	// ID is drawn once for the folder. Since the folder is locked, a node that
	// finds it on an earlier process's record knows that the process has ended.
	ID   string
	lock *os.File
}

// Open makes the folder if need be, and locks it until Close or the end of the
// process.
func Open(path string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	// A folder that holds other things, or a volume that root owns, keeps its
	// mode. What a node writes in it is private by itself.
	if entries, err := os.ReadDir(path); err == nil && len(entries) == 0 {
		_ = os.Chmod(path, 0o700)
	}
	lock, err := os.OpenFile(filepath.Join(path, "lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	id, err := claim(lock)
	if err != nil {
		lock.Close()
		return nil, err
	}
	return &Dir{Path: path, ID: id, lock: lock}, nil
}

func claim(lock *os.File) (string, error) {
	err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return "", errors.New("locked by another gateway; give each one a folder of its own")
	}
	if err != nil {
		return "", fmt.Errorf("locking it: %w", err)
	}
	id, err := io.ReadAll(io.LimitReader(lock, 64))
	if err == nil && len(id) == 0 {
		id = []byte(rand.Text())
		_, err = lock.Write(id)
	}
	return string(id), err
}

// File is the path of a file in the folder.
func (d *Dir) File(name string) string { return filepath.Join(d.Path, name) }

// ReadJSON leaves into as it is if there is no such file.
func (d *Dir) ReadJSON(name string, into any) error {
	data, err := os.ReadFile(d.File(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return cmp.Or(err, json.Unmarshal(data, into))
}

// Write replaces a file. After a crash it has the old contents or the new.
func (d *Dir) Write(name string, data []byte) error {
	if err := renameio.WriteFile(d.File(name), data, 0o600, renameio.WithTempDir(d.Path), renameio.WithStaticPermissions(0o600)); err != nil {
		return err
	}
	// Without this, a crash could undo the rename and bring a deleted user back.
	folder, err := os.Open(d.Path)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}

// Append adds to a file that Write has made. After a crash it may end in a part
// of data.
func (d *Dir) Append(name string, data []byte) error {
	f, err := os.OpenFile(d.File(name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.lock.Close() }
