package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// request is one request in flight.
type request struct {
	verb Verb
	keys []key
	due  time.Duration // when it was meant to be sent, by the generator's clock
}

// protocol spells requests and checks replies for one connection. Unless a
// reply is an error, neither allocates.
type protocol interface {
	encode(dst []byte, req *request) []byte
	// check reads the reply to req, and returns how many of its keys were found.
	check(r *bufio.Reader, req *request) (int, error)
}

var protocols = map[string]func(*items) protocol{
	Text:   func(it *items) protocol { return &textProtocol{lines: lines{items: it}} },
	Meta:   func(it *items) protocol { return &metaProtocol{lines{items: it}} },
	Binary: func(it *items) protocol { return &binaryProtocol{items: it} },
}

// errRefused marks an error reply, after which the connection is still in step.
var errRefused = errors.New("the server answered")

func refused(message []byte) error { return fmt.Errorf("%w %.200q", errRefused, message) }

// lines holds what the protocols made of lines have in common.
type lines struct{ *items }

// verifyBlock checks k's value, and the line ending after it.
func (l lines) verifyBlock(r *bufio.Reader, k key, size int) error {
	if err := l.verify(r, k, size); err != nil {
		return err
	}
	rest, err := memcache.ReadLine(r)
	if err == nil && len(rest) > 0 {
		return wrong("%.40q follows a value", rest)
	}
	return err
}

// unexpected judges a line that is none of the usual replies to req.
func unexpected(line []byte, req *request) error {
	word, _ := memcache.CutWord(line)
	switch {
	case string(word) == "SERVER_ERROR":
		return refused(line)
	case bytes.HasSuffix(word, []byte("ERROR")):
		// A data block may have been read as a request, so this ends the connection.
		return fmt.Errorf("the server answered a %v with %.200q", req.verb, line)
	}
	return wrong("%.200q to a %v", line, req.verb)
}

// replies are the lines that answer a verb whose key was found, or was not.
type replies struct{ hit, miss string }

func (want replies) judge(line []byte, req *request) (int, error) {
	switch {
	case len(line) == 0:
	case string(line) == want.hit:
		return 1, nil
	case string(line) == want.miss:
		return 0, nil
	}
	return 0, unexpected(line, req)
}

// number returns -1 for anything but digits.
func number(digits []byte) int {
	if n, ok := memcache.Number(digits, math.MaxInt); ok {
		return int(n)
	}
	return -1
}

func appendInt(dst []byte, before string, n int64) []byte {
	return strconv.AppendInt(append(dst, before...), n, 10)
}

// seek drops the keys that missed, up to the stored one that has these flags.
// It returns nothing if the get asked for no such key, or not in this order.
func (it *items) seek(keys []key, flags int) []key {
	for len(keys) > 0 && (keys[0].space == absent || int(it.flags(keys[0])) != flags) {
		keys = keys[1:]
	}
	return keys
}
