package login

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/wire"
)

func testUser(t testing.TB) User {
	u, err := User{Name: "ann", Salt: []byte("salt"), Iterations: 2}.WithPassword("right", 0)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func TestOnlyARightPasswordSkipsStretching(t *testing.T) {
	u, p := testUser(t), NewChecker(hclog.NewNullLogger())
	if ok, err := p.check(&u, "right", client{}); !ok || err != nil {
		t.Fatalf("the first login: %v, %v", ok, err)
	}
	if ok, err := p.check(&u, "wrong", client{}); ok || err != nil {
		t.Fatalf("a wrong password: %v, %v", ok, err)
	}

	// With every turn taken, whatever needs one fails.
	for range cap(p.turns) {
		p.turns <- struct{}{}
	}
	stop := make(chan struct{})
	close(stop)
	if ok, err := p.check(&u, "right", client{Gone: stop}); !ok || err != nil {
		t.Errorf("the second login: %v, %v", ok, err)
	}
	if _, err := p.check(&u, "also wrong", client{Gone: stop}); !errors.Is(err, errLoginsBusy) {
		t.Errorf("another wrong password: %v", err)
	}
	changed, err := u.WithPassword("new", 0)
	if ok, _ := p.check(&changed, "right", client{Gone: stop}); ok || err != nil {
		t.Errorf("a cached password after its replacement: %v, %v", ok, err)
	}
}

func TestWithPasswordRefusals(t *testing.T) {
	u := testUser(t)
	for _, password := range []string{"", "secret\x00", strings.Repeat("secret", 200)} {
		if _, err := u.WithPassword(password, 0); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.20q: %v", password, err)
		}
	}
	for i := 2; i <= maxCredentials+1; i++ {
		next, err := u.WithPassword(strings.Repeat("p", i), time.Hour)
		if (err != nil) != (i > maxCredentials) {
			t.Fatalf("password %d: %v", i, err)
		}
		u = next
	}
}

// FuzzSASL checks that no pair of messages logs in without the password.
func FuzzSASL(f *testing.F) {
	const nonce = "servernonce"
	f.Add("PLAIN", "\x00ann\x00wrong", "")
	f.Add("PLAIN", "ann\x00\x00\x00", "x")
	f.Add("SCRAM-SHA1", "n,,n=ann,r=abc", "c=biws,r=abc"+nonce+",p="+strings.Repeat("A", 27)+"=")
	f.Add("SCRAM-SHA-256", "y,a=x,n=nobody,r=", "c=eSxhPXgs,r="+nonce+",p=")
	f.Add("SCRAM-SHA512", "p=tls-unique,,n=a=2Cb=,r=1", ",,,")
	d, err := new(Directory).Amend([]User{testUser(f)}, nil, []byte("secret"))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, mechanism, first, second string) {
		var s Session
		s.Start(NewChecker(hclog.NewNullLogger()), "", nil)
		s.Follow(d, false)
		message := func(command wire.Command, body string) Attempt {
			return s.Authenticate(request(command, mechanism, body))
		}
		a := message(wire.SASLAuth, first)
		if (a.Reply.Outcome == wire.Done || a.User != nil) && (mechanism != "PLAIN" || !strings.Contains(first, "\x00ann\x00")) {
			t.Fatalf("the first message logged in: %+v", a)
		}
		if e := s.exchange; e != nil {
			e.nonce = nonce
		}
		if a = message(wire.SASLStep, second); a.Reply.Outcome != wire.LoginFailed || a.User != nil {
			t.Fatalf("the second message: %+v", a)
		}
	})
}

func request(command wire.Command, name, body string) *wire.Request {
	r := &wire.Request{Command: command}
	*r.Args() = wire.Args{Name: []byte(name), Body: []byte(body)}
	return r
}
