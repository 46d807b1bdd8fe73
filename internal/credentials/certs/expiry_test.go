package certs

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"testing"
	"time"
)

func TestEnds(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	cert := func(name string, life, left time.Duration) *x509.Certificate {
		return &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, RawSubject: []byte(name), IsCA: name != "leaf",
			NotBefore: now.Add(left - life), NotAfter: now.Add(left),
		}
	}
	type chain = []*x509.Certificate
	for name, c := range map[string]struct {
		file                chain
		subject             string
		near, passed, spare bool
	}{
		"a year's, with 31 days left":   {chain{cert("leaf", 365*day, 31*day)}, "leaf", false, false, false},
		"a year's, with 29 days left":   {chain{cert("leaf", 365*day, 29*day)}, "leaf", true, false, false},
		"a day's, due for renewal":      {chain{cert("leaf", day, 8*time.Hour)}, "leaf", false, false, false},
		"a day's, not renewed":          {chain{cert("leaf", day, 4*time.Hour)}, "leaf", true, false, false},
		"expired":                       {chain{cert("leaf", day, -time.Second), cert("a", 365*day, 99*day)}, "leaf", true, true, false},
		"an issuer behind a fresh leaf": {chain{cert("leaf", day, 20*time.Hour), cert("a", 365*day, 9*day)}, "a", true, false, false},
		"the only authority":            {chain{cert("a", 365*day, -day)}, "a", true, true, false},
		"one authority of two":          {chain{cert("a", 365*day, 99*day), cert("b", 365*day, -day)}, "b", true, true, true},
		"a renewed authority":           {chain{cert("a", 365*day, -day), cert("a", 365*day, 99*day)}, "a", false, false, false},
	} {
		got := Ends(map[string]chain{"file": c.file, "none": nil}, now)
		if len(got) != 1 || got[0].Subject != "CN="+c.subject || got[0].Near != c.near || got[0].Passed != c.passed || got[0].Spare != c.spare {
			t.Errorf("%s: got %#v", name, got)
		}
	}
}
