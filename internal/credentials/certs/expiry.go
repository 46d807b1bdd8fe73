package certs

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"maps"
	"slices"
	"time"
)

// A certificate is near its end in the last fifth of its life, and for at most
// longestNotice. Tools that renew by themselves do so earlier than that, also
// with certificates that last only a day.
const longestNotice = 30 * 24 * time.Hour

// End describes the certificate of a file that must be replaced first.
type End struct {
	File    string
	Subject string
	At      time.Time
	// Near is also true once it has Passed.
	Near, Passed bool
	// Spare says that it is an authority, and that the file has a valid one too.
	Spare bool
}

// Ends describes the certificates of each file, in the order of the files' names.
func Ends(files map[string][]*x509.Certificate, now time.Time) (ends []End) {
	for _, file := range slices.Sorted(maps.Keys(files)) {
		all := files[file]
		// An authority that was renewed may stay in a bundle beside its successor.
		current := slices.DeleteFunc(slices.Clone(all), func(c *x509.Certificate) bool {
			return c.IsCA && slices.ContainsFunc(all, func(later *x509.Certificate) bool {
				return bytes.Equal(later.RawSubject, c.RawSubject) && later.NotAfter.After(c.NotAfter)
			})
		})
		if len(current) == 0 {
			continue
		}
		near := func(c *x509.Certificate) bool {
			return c.NotAfter.Sub(now) < min(c.NotAfter.Sub(c.NotBefore)/5, longestNotice)
		}
		slices.SortFunc(current, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		first := current[max(0, slices.IndexFunc(current, near))]
		ends = append(ends, End{
			File: file, Subject: first.Subject.String(), At: first.NotAfter,
			Near: near(first), Passed: now.After(first.NotAfter),
			Spare: all[0].IsCA && slices.ContainsFunc(all, func(c *x509.Certificate) bool { return c != first && now.Before(c.NotAfter) }),
		})
	}
	return ends
}

// String says when the certificate ends, or ended.
func (e End) String() string {
	verb := "expires"
	if e.Passed {
		verb = "expired"
	}
	return fmt.Sprintf("the certificate %.200q in %s %s on %s", e.Subject, e.File, verb, e.At.UTC().Format("2006-01-02 at 15:04 MST"))
}
