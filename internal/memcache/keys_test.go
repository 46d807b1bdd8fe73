package memcache

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// dumper is a server with that version. It reports whether it could write its dump.
func dumper(t *testing.T, version, dump string) (Endpoint, <-chan error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	dumped := make(chan error, 1)
	serve := func(c net.Conn) {
		defer c.Close()
		_ = c.(*net.TCPConn).SetWriteBuffer(64 << 10)
		for lines := bufio.NewScanner(c); lines.Scan(); {
			switch word, _, _ := strings.Cut(lines.Text(), " "); word {
			case "set":
				lines.Scan()
				_, _ = io.WriteString(c, "STORED\r\n")
			case "version":
				_, _ = io.WriteString(c, "VERSION "+version+"\r\n")
			case "stats":
				_, _ = io.WriteString(c, "END\r\n")
			default:
				_, err := io.WriteString(c, dump)
				dumped <- err
			}
		}
	}
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			go serve(c)
		}
	}()
	return Endpoint{Addr: listener.Addr().String()}, dumped
}

func TestADumpIsNeverLeftOnAServerThatWouldCrash(t *testing.T) {
	full := errors.New("the disk is full")
	dump := strings.Repeat("key="+strings.Repeat("k", 240)+" exp=-1\n", 200_000) + "END\r\n" // more than a socket holds
	for version, crashes := range map[string]bool{"1.6.18": false, "1.6.19": true, "1.6.25": true, "1.6.26": false} {
		for _, cause := range []error{context.Canceled, full} {
			server, dumped := dumper(t, version, dump)
			ctx, interrupt := context.WithCancel(t.Context())
			_, err := server.EachKey(ctx, DumpOptions{Timeout: time.Minute}, func(Listed) error {
				if errors.Is(cause, full) {
					return full
				}
				interrupt()
				return nil
			})
			interrupt()
			if cut := <-dumped; !errors.Is(err, cause) || (cut == nil) != crashes {
				t.Errorf("%s, after %v: the dump gave %v, and the server's write %v", version, cause, err, cut)
			}
		}
	}
}

func TestADumpOfAnOldServerHasNoEnd(t *testing.T) {
	for _, keys := range []int{0, 3} {
		server, _ := dumper(t, "1.4.39", strings.Repeat("key=k exp=-1\n", keys))
		dump, err := server.EachKey(t.Context(), DumpOptions{Timeout: time.Minute}, func(Listed) error { return nil })
		if err != nil || dump.Count != uint64(keys) {
			t.Errorf("got %d of %d keys, %v", dump.Count, keys, err)
		}
	}
}
