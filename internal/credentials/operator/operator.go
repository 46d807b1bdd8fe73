// Package operator says who may call the admin API, and in which role. It reads
// the file of tokens and the file of certificate names, and follows their changes.
//
// No error quotes a line, since any word of a mistyped one may be a token.
package operator

import (
	"iter"
	"strings"
)

// Role is what a caller may do. A greater one may do more, and 0 nothing.
type Role uint8

// The roles.
const (
	ReadOnly Role = iota + 1
	Admin
)

// parseRole gives 0 for a word that is no role.
func parseRole(word string) Role {
	switch strings.ToLower(word) {
	case "admin":
		return Admin
	case "read-only":
		return ReadOnly
	}
	return 0
}

// entries yields the number and the words of each line that is neither blank nor
// a comment.
func entries(text string) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		for i, line := range strings.Split(text, "\n") {
			// Files that were joined with cat have a byte-order mark where each began.
			words := strings.Fields(strings.TrimLeft(line, "\ufeff"))
			if len(words) > 0 && words[0][0] != '#' && !yield(i+1, words) {
				return
			}
		}
	}
}
