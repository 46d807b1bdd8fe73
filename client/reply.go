package client

import (
	"bufio"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// outcomes maps the status codes that say why nothing happened.
var outcomes = map[string]error{"EN": ErrNotFound, "NF": ErrNotFound, "NS": ErrNotStored, "EX": ErrConflict}

// readResult reads the reply to op. An error means that the connection is of
// no more use, and that op has no reply.
func readResult(r *bufio.Reader, op *Op) (Result, error) {
	raw, err := memcache.ReadLine(r)
	if err != nil {
		return Result{}, err
	}
	line := string(raw)
	code, rest, _ := strings.Cut(line, " ")
	result := Result{Item: Item{Key: op.Key}, Err: outcomes[code]}
	switch {
	case result.Err != nil:
	case code == "CLIENT_ERROR", code == "SERVER_ERROR":
		result.Err = serverError(line)
	case code == "ME":
		_, fields, _ := strings.Cut(rest, " ")
		result.Item.Value = []byte(fields)
	case code == "HD", code == "OK": // memcached said OK before 1.6.10
		err = result.parseFlags(rest)
	case code == "VA":
		err = result.readValue(r, op, rest)
	default:
		err = fmt.Errorf("unexpected reply %.100q", line)
	}
	return result, err
}

func (res *Result) readValue(r *bufio.Reader, op *Op, header string) error {
	token, flags, _ := strings.Cut(header, " ")
	size, err := strconv.Atoi(token)
	if err != nil || size < 0 || size > memcache.MaxValueSize {
		return fmt.Errorf("bad value size %.30q in a reply", token)
	}
	if err = res.parseFlags(flags); err != nil {
		return err
	}
	if res.Item.Value, err = memcache.ReadBlock(r, size); err != nil {
		return err
	}
	if op.has(counts) {
		res.Number, err = strconv.ParseUint(strings.TrimSpace(string(res.Item.Value)), 10, 64)
	}
	return err
}

func (res *Result) parseFlags(flags string) error {
	for flag := range strings.FieldsSeq(flags) {
		var err error
		switch token := flag[1:]; flag[0] {
		case 'c':
			res.Item.CAS, err = strconv.ParseUint(token, 10, 64)
		case 'f':
			var n uint64
			n, err = strconv.ParseUint(token, 10, 32)
			res.Item.Flags = uint32(n)
		case 't':
			var seconds int64
			if seconds, err = strconv.ParseInt(token, 10, 64); seconds >= 0 {
				// An item in its last second must not look as if it never expired.
				res.Item.TTL = time.Duration(min(max(seconds, 1), math.MaxUint32)) * time.Second
			}
		case 'W':
			res.won = true
		case 'X':
			res.Item.Stale = true
		case 'Z':
			res.leased = true
		}
		if err != nil {
			return fmt.Errorf("bad flag %.30q in a reply", flag)
		}
	}
	return nil
}
