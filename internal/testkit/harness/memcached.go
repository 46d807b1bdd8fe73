package harness

import "os"

// Memcached is one memcached.
type Memcached struct {
	*Process
	Addr string
}

// StartMemcached starts a memcached. The args are its own, such as "-I", "20m".
func StartMemcached(t T, args ...string) *Memcached {
	t.Helper()
	addr := Addr(t)
	base := []string{"-l", "127.0.0.1", "-p", Port(addr), "-U", "0"}
	if os.Geteuid() == 0 {
		base = append(base, "-u", "root")
	}
	m := &Memcached{NewProcess(t, "memcached", Listening(addr), append(base, args...)...), addr}
	m.Start()
	return m
}
