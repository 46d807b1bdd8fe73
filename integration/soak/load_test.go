//go:build soak

package soak_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

const (
	user, password = "soak", "soak-password"
	hugeValue      = 20 * mib
)

var errWrongReply = errors.New("wrong reply")

// load is the clients of one cycle.
type load struct {
	clients sync.WaitGroup
	served  atomic.Int64
	huge    []byte // a set of the key "huge"

	mu       sync.Mutex
	failures map[string]int // by their reply
}

// visit is the life of one connection.
type visit struct {
	*load
	*gatewaytest.Conn
	random *rand.Rand
	ctx    context.Context
}

// startLoad runs every kind of client against each address until ctx ends. A
// fault may fail a request or end a connection, but never cause a wrong reply.
func startLoad(ctx context.Context, t *testing.T, seed uint64, addrs ...string) *load {
	l := &load{failures: map[string]int{}, huge: []byte(gatewaytest.SetCommand("huge", strings.Repeat("v", hugeValue)))}
	hogs := int(*budgetMiB / 16)
	kinds := []struct {
		count int
		run   func(*visit) error
	}{
		{8, (*visit).pipeline},
		{2, (*visit).logInOnce},
		{hogs, (*visit).stallMidValue},
		{hogs, (*visit).neverRead},
		{1, (*visit).storeHuge},
	}
	for _, addr := range addrs {
		for _, kind := range kinds {
			for range kind.count {
				seed++
				random := rand.New(rand.NewPCG(seed, 0))
				l.clients.Go(func() {
					for ctx.Err() == nil {
						if err := l.visit(ctx, t, addr, random, kind.run); errors.Is(err, errWrongReply) {
							t.Error(err)
							return
						} else if err != nil {
							time.Sleep(20 * time.Millisecond)
						}
					}
				})
			}
		}
	}
	return l
}

func (l *load) visit(ctx context.Context, t *testing.T, addr string, random *rand.Rand, run func(*visit) error) error {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	// A reset leaves no TIME_WAIT, so the churn cannot use up the local ports.
	if err := socket.(*net.TCPConn).SetLinger(0); err != nil {
		return err
	}
	return run(&visit{l, gatewaytest.Borrow(t, socket), random, ctx})
}

// valueOf is the one value that a key is ever given.
func valueOf(key int) string { return strings.Repeat(fmt.Sprintf("%04d", key), 1+key*key%1000) }

// pipeline sends rounds of meta sets and gets, and checks each reply.
func (v *visit) pipeline() error {
	for range 1 + v.random.IntN(200) {
		var requests strings.Builder
		keys := make([]int, 1+v.random.IntN(16))
		for i := range keys {
			key := v.random.IntN(2000)
			if keys[i] = key; v.random.IntN(4) == 0 {
				fmt.Fprintf(&requests, "ms %d %d T60 k\r\n%s\r\n", key, len(valueOf(key)), valueOf(key))
			} else {
				fmt.Fprintf(&requests, "mg %d k v\r\n", key)
			}
		}
		if err := v.TrySend(requests.String()); err != nil {
			return err
		}
		for _, key := range keys {
			if err := v.checkReply(key); err != nil {
				return err
			}
		}
		v.served.Add(1)
	}
	return nil
}

func (v *visit) checkReply(key int) error {
	line, block, err := v.TryReply()
	tail := fmt.Sprintf(" k%d\r\n", key)
	switch {
	case err != nil:
		return err
	case strings.HasPrefix(line, "SERVER_ERROR "):
		v.mu.Lock()
		defer v.mu.Unlock()
		v.failures[strings.TrimSpace(strings.TrimPrefix(line, "SERVER_ERROR "))]++
		return nil
	case line == "HD"+tail, line == "EN"+tail:
		return nil
	case line == fmt.Sprint("VA ", len(valueOf(key)), tail) && block == valueOf(key)+"\r\n":
		return nil
	}
	return fmt.Errorf("%w for key %d: %.80q", errWrongReply, key, line+block)
}

// logInOnce is a client that connects for each request, sometimes with a wrong password.
func (v *visit) logInOnce() error {
	login, want := packet.Packet{Opcode: packet.SASLAuth, Key: "PLAIN", Value: "\x00" + user + "\x00" + password}, uint16(0)
	if v.random.IntN(100) == 0 {
		login.Value, want = login.Value+"?", 0x20
	}
	if _, err := v.Write(packet.Bytes(login, packet.Packet{Opcode: packet.Get, Key: "1"})); err != nil {
		return err
	}
	reply, err := packet.Read(v.In)
	if err == nil && reply.Status != want {
		return fmt.Errorf("%w to a login: %v", errWrongReply, reply)
	}
	v.served.Add(1)
	return err
}

func (v *visit) stallMidValue() error { return v.sendAndStall(v.huge[:v.random.IntN(hugeValue)]) }

func (v *visit) neverRead() error {
	return v.sendAndStall([]byte("get" + strings.Repeat(" huge", 2000) + "\r\n"))
}

func (v *visit) storeHuge() error { return v.sendAndStall(v.huge) }

// sendAndStall leaves sometimes before the gateway's timeouts, and sometimes after.
func (v *visit) sendAndStall(request []byte) error {
	_, err := v.Write(request)
	select {
	case <-time.After(time.Duration(2+v.random.IntN(5)) * time.Second):
	case <-v.ctx.Done():
	}
	return err
}
