package client

import (
	"bufio"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestAServerThatAnotherCallSawReturnIsTriedAgain(t *testing.T) {
	addr := harness.Addr(t)
	c, err := New(Config{Addrs: []string{addr}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	p, before := c.newPool(addr), time.Now().Add(-time.Second)
	if p.markUp(); p.mayReturn(before) {
		t.Error("a server that failed a call without being down is waited for")
	}
	p.downSince.Store(&before)
	if p.markUp(); !p.mayReturn(before) {
		t.Error("a server that has returned during a call is given up")
	}
	if p.mayReturn(time.Now().Add(time.Second)) {
		t.Error("a return before the call counts")
	}
}

// A draining gateway sends its last reply and its close in one packet.
func TestAConnectionThatClosesWithItsFirstReplyIsNotUsed(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var server sync.WaitGroup
	defer server.Wait()
	defer listener.Close()
	server.Go(func() {
		for {
			socket, err := listener.(*net.TCPListener).AcceptTCP()
			if err != nil {
				return
			}
			_, _ = bufio.NewReader(socket).ReadString('\n')
			if raw, err := socket.SyscallConn(); err == nil {
				_ = raw.Control(sys.Cork)
			}
			_, _ = io.WriteString(socket, "MN\r\n")
			socket.Close()
		}
	})
	cn, err := dial(t.Context(), memcache.Endpoint{Addr: listener.Addr().String()}, harness.Patience)
	if err == nil {
		cn.Close()
		t.Error("the connection was taken for a working one")
	}
}
