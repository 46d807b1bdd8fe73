// Package ascii holds what the text and meta protocols share: words, numbers,
// data blocks and error lines. It keeps no state.
package ascii

// MaxWords is how many words of a line memcached looks at, from the command on.
// Only a retrieval reads further.
const MaxWords = 23

// Word returns the first word of line, which is empty if there is none, and
// what follows it. Only a space separates words: a key may hold any other byte.
func Word(line []byte) (word, rest []byte) {
	start := 0
	for start < len(line) && line[start] == ' ' {
		start++
	}
	end := start
	for end < len(line) && line[end] != ' ' {
		end++
	}
	return line[start:end:end], line[end:]
}
