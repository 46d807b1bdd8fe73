package operator

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	// MostShown bounds the tokens that one call may carry.
	MostShown = 4
	// shortestAlone keeps a token such as "my admin token", alone in its file,
	// from being read as a name, a role and a token of five letters.
	shortestAlone = 16
)

var validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.:@-]{0,99}$`)

// Token admits whoever shows it.
type Token struct {
	Name string // "" if its line gives none
	Role Role

	secret string
	digest [sha256.Size]byte
}

func newToken(name string, role Role, secret string) Token {
	return Token{name, role, secret, sha256.Sum256([]byte(secret))}
}

// Tokens is the tokens of a file, in its order.
type Tokens []Token

// oneToken is an admin's token that has no name.
func oneToken(secret string) (Tokens, error) {
	if strings.ContainsFunc(secret, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, errors.New("a token must be printable ASCII, since it travels in a header")
	}
	return Tokens{newToken("", Admin, secret)}, nil
}

// parseTokens reads lines of NAME ROLE TOKEN. A line of one word is an admin's
// token that has no name, and so is a file's only line, whatever it holds.
func parseTokens(text string) (Tokens, error) {
	whole := strings.TrimSpace(text)
	tokens, err := parseTokenLines(text)
	if whole == "" || strings.Contains(whole, "\n") {
		return tokens, err
	}
	if err != nil || len(tokens[0].secret) < shortestAlone || tokens[0].Name == "" {
		return oneToken(whole)
	}
	return tokens, nil
}

func parseTokenLines(text string) (tokens Tokens, _ error) {
	lines := map[string]int{}
	for number, words := range entries(text) {
		token, err := parseToken(words)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if earlier, twice := lines[token.secret]; twice {
			return nil, fmt.Errorf("lines %d and %d have the same token", earlier, number)
		}
		lines[token.secret], tokens = number, append(tokens, token)
	}
	if tokens == nil {
		return nil, errors.New("it is empty, or has only comments")
	}
	return tokens, nil
}

func parseToken(words []string) (Token, error) {
	one, err := oneToken(words[len(words)-1])
	switch {
	case err != nil:
		return Token{}, err
	case len(words) == 1:
		return one[0], nil
	case len(words) != 3:
		return Token{}, errors.New("write NAME ROLE TOKEN, or a token alone, with no space in the token")
	case parseRole(words[1]) == 0:
		return Token{}, errors.New("the second word must be the role: admin or read-only")
	case !validName.MatchString(words[0]):
		return Token{}, errors.New("a name has 1 to 100 letters, digits and _ . : @ -")
	}
	return newToken(words[0], parseRole(words[1]), words[2]), nil
}

// Find compares digests, so that not even a token's length shows in the time.
func (ts Tokens) Find(secret string) (found Token, ok bool) {
	digest := sha256.Sum256([]byte(secret))
	for _, t := range ts {
		if subtle.ConstantTimeCompare(digest[:], t.digest[:]) == 1 {
			found, ok = t, true
		}
	}
	return found, ok
}

// Own returns the tokens that the file's holder shows when it calls: the first
// admin's, and others of that name. While a token is being replaced, the node that
// is called may know only the old one or only the new one.
func (ts Tokens) Own() (secrets []string) {
	first := max(0, slices.IndexFunc(ts, func(t Token) bool { return t.Role == Admin }))
	for _, t := range ts {
		if t.Name == ts[first].Name && t.Role == ts[first].Role && len(secrets) < MostShown {
			secrets = append(secrets, t.secret)
		}
	}
	return secrets
}

// Doubtful reports whether the file's only line was taken whole although it has
// several words, which may be a mistyped NAME ROLE TOKEN.
func (ts Tokens) Doubtful() bool { return len(ts) == 1 && strings.Contains(ts[0].secret, " ") }
