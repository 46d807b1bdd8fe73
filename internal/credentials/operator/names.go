package operator

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Names says which certificates are admitted. The first line that matches counts.
type Names []nameLine

type nameLine struct {
	pattern string
	role    Role
}

// parseNames reads lines of NAME ROLE. A name may hold spaces, and one *.
func parseNames(text string) (names Names, _ error) {
	for number, words := range entries(text) {
		last := len(words) - 1
		line := nameLine{strings.Join(words[:last], " "), parseRole(words[last])}
		switch {
		case line.pattern == "" || line.role == 0:
			return nil, fmt.Errorf("line %d: write a certificate's name, and then admin or read-only", number)
		case strings.Count(line.pattern, "*") > 1:
			return nil, fmt.Errorf("line %d: a name has at most one *", number)
		}
		names = append(names, line)
	}
	if names == nil {
		return nil, errors.New("it is empty, or has only comments")
	}
	return names, nil
}

// Find returns the name by which cert is admitted, and its role. That is 0 for
// one that is not admitted.
func (ns Names) Find(cert *x509.Certificate) (string, Role) {
	own := namesOf(cert)
	for _, line := range ns {
		if i := slices.IndexFunc(own, line.matches); i >= 0 {
			return own[i], line.role
		}
	}
	return own[0], 0
}

func (l nameLine) matches(name string) bool {
	before, after, wild := strings.Cut(l.pattern, "*")
	if !wild {
		return name == l.pattern
	}
	rest, begins := strings.CutPrefix(name, before)
	return begins && strings.HasSuffix(rest, after)
}

// namesOf lists a certificate's common name, and then its URIs, email addresses
// and DNS names. For one that has none, it lists "".
func namesOf(cert *x509.Certificate) (names []string) {
	if cert.Subject.CommonName != "" {
		names = append(names, cert.Subject.CommonName)
	}
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	if names = slices.Concat(names, cert.EmailAddresses, cert.DNSNames); len(names) == 0 {
		return []string{""}
	}
	return names
}
