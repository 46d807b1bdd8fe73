package text

import "github.com/redcouch/redcouch/wire/internal/ascii"

// arguments are the words that follow a command's name.
type arguments struct {
	word  [5][]byte // the first ones, since no command reads more; empty past count
	count int
	last  []byte
}

func (a *arguments) split(line []byte) {
	for word, more := ascii.Word(line); len(word) > 0 && a.count < ascii.MaxWords-1; word, more = ascii.Word(more) {
		if a.count < len(a.word) {
			a.word[a.count] = word
		}
		a.last = word
		a.count++
	}
}

func (a *arguments) quiet() bool { return string(a.last) == "noreply" }

// zero stands in for the flags and expiry that a short append leaves out.
var zero = []byte("0")

// fillShortJoin completes the RedCouch module's `append <key> <bytes> [noreply]`.
func (a *arguments) fillShortJoin() {
	if a.count != 2 && (a.count != 3 || !a.quiet()) {
		return
	}
	if _, block, _ := ascii.Size(a.word[1]); block > 0 {
		a.word[1], a.word[2], a.word[3] = zero, zero, a.word[1]
		a.count += 2
	}
}
