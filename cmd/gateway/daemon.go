package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// systemDataDir is for a gateway that root starts as another user. Such a user
// rarely has a home.
const systemDataDir = "/var/lib/redcouch"

// becomeUser gives up root. It comes before any file is read, so that a file which
// could not be read again later fails the start.
func (o *options) becomeUser(name string) error {
	if name == "" {
		return nil
	}
	u, err := user.Lookup(name)
	if os.Geteuid() != 0 {
		if err != nil || u.Uid != strconv.Itoa(os.Geteuid()) {
			o.node.Logger.Warn("-u has no effect, since the gateway was not started as root", "user", name)
		}
		return nil
	}
	if err != nil {
		return errors.New("this machine has no such user")
	}
	uid, badUser := strconv.Atoi(u.Uid)
	gid, badGroup := strconv.Atoi(u.Gid)
	if err := cmp.Or(badUser, badGroup); err != nil || uid == 0 {
		return err
	}
	o.node.DataDir = cmp.Or(o.node.DataDir, systemDataDir)
	if err := makeFolderFor(o.node.DataDir, uid, gid); err != nil {
		return fmt.Errorf("--data-dir: %w", err)
	}
	if err := syscall.Setgroups(groupsOf(u, gid)); err != nil {
		return fmt.Errorf("setting its groups: %w", err)
	}
	if err := syscall.Setgid(gid); err != nil {
		return fmt.Errorf("setting its group: %w", err)
	}
	return syscall.Setuid(uid)
}

// groupsOf returns all of a user's groups, since it may read its keys through one such as
// ssl-cert.
func groupsOf(u *user.User, own int) []int {
	groups := []int{own}
	ids, _ := u.GroupIds() // Without /etc/group it has only its own.
	for _, id := range ids {
		if n, err := strconv.Atoi(id); err == nil && n != own {
			groups = append(groups, n)
		}
	}
	return groups
}

// makeFolderFor leaves alone a folder that is there, whoever owns it.
func makeFolderFor(path string, uid, gid int) error {
	path = filepath.Clean(path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return os.Lchown(path, uid, gid)
}

// keepPIDFile holds a lock on the file, so that a second gateway can neither
// overwrite nor remove it. One that a crash left behind is taken over.
func keepPIDFile(path string) (remove func(), _ error) {
	if path == "" {
		return func() {}, nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0o644)
	if err != nil {
		return nil, fmt.Errorf("-P: %w", err)
	}
	if syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		err = fmt.Errorf("%s belongs to a gateway that is still running", path)
	} else if err = f.Truncate(0); err == nil {
		_, err = fmt.Fprintln(f, os.Getpid())
	}
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("-P: %w", err)
	}
	return func() {
		os.Remove(path)
		f.Close()
	}, nil
}
