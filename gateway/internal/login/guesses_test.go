package login

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/wire"
)

// door takes logins on the fake clock of synctest.
type door struct {
	checker   *Checker
	directory *Directory
}

func newDoor(t *testing.T) door {
	ann := testUser(t)
	bob := ann
	bob.Name = "bob"
	d, err := new(Directory).Amend([]User{ann, bob}, nil, []byte("secret"))
	if err != nil {
		t.Fatal(err)
	}
	return door{NewChecker(hclog.NewNullLogger()), d}
}

func (d door) session(ip string) *Session {
	s := new(Session)
	s.Start(d.checker, "", nil)
	s.From(netip.MustParseAddr(ip), ip)
	s.Follow(d.directory, true)
	return s
}

func (d door) try(ip, name, password string) Attempt {
	return d.session(ip).Authenticate(request(wire.Data, "", name+" "+password))
}

func (d door) tryProof(ip, name string) Attempt {
	s := d.session(ip)
	s.Authenticate(request(wire.SASLAuth, "SCRAM-SHA1", "n,,n="+name+",r=abc"))
	return s.Authenticate(request(wire.SASLStep, "", "c=biws,r=abc,p="))
}

func (d door) entersAtOnce(t *testing.T, ip, name string) {
	t.Helper()
	start := time.Now()
	if a := d.try(ip, name, "right"); a.User == nil || time.Since(start) > 0 {
		t.Errorf("%s from %s: %+v after %v", name, ip, a.Reply, time.Since(start))
	}
}

// flood has 300 clients guess for 20 seconds, runs meanwhile halfway, and returns
// how many guesses were checked.
func flood(guess func(n int64) Attempt, meanwhile func()) int {
	var clients sync.WaitGroup
	var tried, checked atomic.Int64
	end := time.Now().Add(20 * time.Second)
	for range 300 {
		clients.Go(func() {
			for ; time.Now().Before(end); time.Sleep(time.Second) {
				if a := guess(tried.Add(1)); !a.Limited() && time.Now().Before(end) {
					checked.Add(1)
				}
			}
		})
	}
	time.Sleep(10*time.Second + 100*time.Millisecond)
	meanwhile()
	clients.Wait()
	return int(checked.Load())
}

func TestGuessesAtOneName(t *testing.T) {
	for kind, guess := range map[string]func(door, int64) Attempt{
		"password": func(d door, n int64) Attempt { return d.try(fmt.Sprintf("2001:db8::%x", n%999), "ann", fmt.Sprint(n)) },
		"proof":    func(d door, _ int64) Attempt { return d.tryProof("2001:db8::1", "ann") },
	} {
		synctest.Test(t, func(t *testing.T) {
			d := newDoor(t)
			checked := flood(func(n int64) Attempt { return guess(d, n) }, func() {
				d.entersAtOnce(t, "2001:db8:1::1", "ann")
				d.entersAtOnce(t, "2001:db8::1", "bob")
			})
			if checked < 25 || checked > 30 {
				t.Errorf("%s: %d guesses were checked", kind, checked)
			}
			time.Sleep(time.Second)
			d.entersAtOnce(t, "2001:db8::1", "ann")
		})
	}
}

func TestGuessesAtManyNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t)
		d.entersAtOnce(t, "192.0.2.1", "ann")
		checked := flood(func(n int64) Attempt { return d.tryProof("192.0.2.1", fmt.Sprint(n)) }, func() {
			d.entersAtOnce(t, "192.0.2.1", "ann")
			d.entersAtOnce(t, "192.0.2.2", "bob")
		})
		if checked < 140 || checked > 150 {
			t.Errorf("%d guesses were checked", checked)
		}
	})
}

func TestAnOutdatedPasswordIsOneGuess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t)
		flood(func(int64) Attempt {
			a := d.try("192.0.2.1", "ann", "outdated")
			if a.Reply.Outcome != wire.LoginFailed {
				t.Errorf("got %+v", a.Reply)
			}
			return a
		}, func() { d.entersAtOnce(t, "192.0.2.1", "ann") })

		restored, err := d.directory.user("ann").WithPassword("outdated", 0)
		if ok, _ := d.checker.check(&restored, "outdated", client{IP: netip.MustParseAddr("192.0.2.1")}); !ok || err != nil {
			t.Errorf("a wrong password that has become right: %v, %v", ok, err)
		}
	})
}

func TestTheLimitHidesACachedPassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t)
		d.checker.guesses.patience = 0
		d.entersAtOnce(t, "192.0.2.1", "ann")
		for i := range namePace.burst {
			d.try("192.0.2.1", "ann", fmt.Sprint(i))
		}
		if a := d.try("192.0.2.1", "ann", "right"); !errors.Is(a.Reply.Err, errTooManyFailures) {
			t.Errorf("got %+v", a.Reply)
		}
	})
}

func TestSourcesAreBounded(t *testing.T) {
	g := newGuesses()
	for i := range maxSources {
		trial := g.open(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), "ann")
		if err := trial.run(nil, func() bool { return true }); err != nil {
			t.Fatal(err)
		}
		trial.close()
	}
	if len(g.sources) > maxSources {
		t.Errorf("%d sources are kept", len(g.sources))
	}
}
