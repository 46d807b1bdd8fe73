package harness

import (
	"net"
	"os"
	"path/filepath"
)

// Memcached is one memcached.
type Memcached struct {
	*Process
	Addr string
}

// StartMemcached starts a memcached. The args are its own, such as "-I", "20m".
func StartMemcached(t T, args ...string) *Memcached {
	t.Helper()
	addr := Addr(t)
	return startMemcached(t, addr, Listening(addr), append([]string{"-l", "127.0.0.1", "-p", Port(addr), "-U", "0"}, args...))
}

// StartMemcachedOnSocket starts a memcached whose Addr is unix:PATH.
func StartMemcachedOnSocket(t T) *Memcached {
	t.Helper()
	path := filepath.Join(Dir(t), "memcached.sock")
	return startMemcached(t, "unix:"+path, func() error {
		c, err := net.Dial("unix", path)
		if err != nil {
			return err
		}
		return c.Close()
	}, []string{"-t", "1", "-s", path})
}

func startMemcached(t T, addr string, ready func() error, args []string) *Memcached {
	t.Helper()
	if os.Geteuid() == 0 {
		args = append(args, "-u", "root")
	}
	m := &Memcached{NewProcess(t, "memcached", ready, args...), addr}
	m.Start()
	return m
}
