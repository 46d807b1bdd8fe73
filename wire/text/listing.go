package text

import (
	"bytes"
	"encoding/base64"
	"math"
	"net/url"
	"strings"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// memcached sorts items into classes by size, and tools list one class at a
// time. Here every item is in the first.
const (
	itemClass = 1
	classes   = 64 // memcached's bound on a class's number
)

// listings gives the words of the three ways to list keys.
var listings = map[form]struct {
	begin, end, refusal string
	entry               func(out *wire.Buffer, e *store.Entry, now int64)
}{
	formMetadump:  {"OK" + ascii.EOL, "END", "ERROR metadump not allowed", metadumpLine},
	formMgdump:    {"OK" + ascii.EOL, "EN", "ERROR key dump not allowed", mgdumpLine},
	formCachedump: {"", "END", "CLIENT_ERROR stats cachedump not allowed", cachedumpLine},
}

var dumpNames = bytes.Fields([]byte("metadump mgdump"))

// decodeCrawler reads `metadump|mgdump <classes> [prefix=<percent-encoded>]`.
func decodeCrawler(args *arguments, r *wire.Request) ascii.Fault {
	var f form
	switch string(spelledOut(args.word[0], dumpNames)) {
	case "metadump":
		f = formMetadump
	case "mgdump":
		f = formMgdump
	}
	escaped, hasPrefix := bytes.CutPrefix(args.word[2], []byte("prefix="))
	if f == formUnknown || args.count != 2 && (args.count != 3 || !hasPrefix) {
		return ascii.UnknownCommand
	}
	prefix, err := url.PathUnescape(string(escaped))
	if err != nil || len(prefix) > store.MaxKeyLength {
		return ascii.BadFormat
	}
	r.Command, r.Echo.Form, r.Args().Name = wire.ListKeys, uint8(f), []byte(prefix)
	r.Args().Collections = f == formMetadump
	if which := string(args.word[1]); which == "all" || which == "hash" {
		r.Args().Limit = math.MaxInt
		return 0
	}
	for word := range bytes.FieldsFuncSeq(args.word[1], func(c rune) bool { return c == ',' }) {
		switch class, ok := ascii.Uint32(word); {
		case !ok || class == 0 || class >= classes:
			return ascii.BadClass
		case class == itemClass:
			r.Args().Limit = math.MaxInt
		}
	}
	return 0
}

// decodeCachedump reads `cachedump <class> <limit>`, where a limit of 0 is none.
func decodeCachedump(args *arguments, r *wire.Request) ascii.Fault {
	class, classOK := ascii.Uint32(args.word[1])
	limit, limitOK := ascii.Uint32(args.word[2])
	switch {
	case args.count < 3:
		return ascii.BadLine
	case !classOK || !limitOK:
		return ascii.BadFormat
	case class >= classes:
		return ascii.BadSlab
	case class != itemClass:
	case limit == 0:
		r.Args().Limit = math.MaxInt
	default:
		r.Args().Limit = int(min(limit, math.MaxInt32))
	}
	r.Command, r.Echo.Form = wire.ListKeys, uint8(formCachedump)
	return 0
}

// answerListing appends part of a listing, or its end. An error takes the place
// of the end, so that no client takes a part for the whole.
func (c *Codec) answerListing(out *wire.Buffer, f form, r *wire.Request, reply wire.Reply) {
	words := listings[f]
	if !c.listing && (reply.Outcome == wire.More || reply.Outcome == wire.Done) {
		out.Text(words.begin)
	}
	switch c.listing = reply.Outcome == wire.More; reply.Outcome {
	case wire.More:
		now := time.Now().Unix()
		for i := range reply.Entries {
			words.entry(out, &reply.Entries[i], now)
		}
	case wire.Done:
		ascii.Line(out, words.end)
	case wire.Denied:
		ascii.Line(out, words.refusal)
	default:
		ascii.Line(out, ascii.Refusal(r, reply))
	}
}

func metadumpLine(out *wire.Buffer, e *store.Entry, now int64) {
	out.Text("key=")
	percentEncode(out, e.Key)
	if out.Text(" exp="); e.ExpiresAt == 0 {
		out.Text("-1")
	} else {
		out.Uint(uint64(e.ExpiresAt))
	}
	out.Text(" la=")
	out.Uint(uint64(max(now-e.Idle, 0)))
	out.Text(" cas=")
	out.Uint(e.CAS)
	if e.Fetched {
		out.Text(" fetch=yes")
	} else {
		out.Text(" fetch=no")
	}
	out.Text(" cls=1 size=")
	out.Uint(uint64(len(e.Key) + e.Size))
	out.Text(" flags=")
	out.Uint(uint64(e.Flags))
	if e.Collection != "" {
		out.Text(" collection=" + strings.Replace(e.Collection, "/", ".", 1))
	}
	out.Text(" \n")
}

func percentEncode(out *wire.Buffer, key []byte) {
	const hex = "0123456789ABCDEF"
	for _, c := range key {
		switch {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', c == '-', c == '.', c == '_', c == '~':
			out.B = append(out.B, c)
		default:
			out.B = append(out.B, '%', hex[c>>4], hex[c&0xf])
		}
	}
}

// breaksLine reports whether key has a byte that ends a word for some client.
func breaksLine(key []byte) bool { return bytes.ContainsAny(key, " \r\n\x00") }

func mgdumpLine(out *wire.Buffer, e *store.Entry, _ int64) {
	out.Text("mg ")
	if breaksLine(e.Key) {
		out.B = base64.StdEncoding.AppendEncode(out.B, e.Key)
		out.Text(" b")
	} else {
		out.B = append(out.B, e.Key...)
	}
	out.Text(ascii.EOL)
}

// cachedumpLine leaves out a key that the line cannot hold, as memcached does.
func cachedumpLine(out *wire.Buffer, e *store.Entry, _ int64) {
	if breaksLine(e.Key) {
		return
	}
	out.Text("ITEM ")
	out.B = append(out.B, e.Key...)
	out.Text(" [")
	out.Uint(uint64(e.Size))
	out.Text(" b; ")
	out.Uint(uint64(e.ExpiresAt))
	out.Text(" s]" + ascii.EOL)
}
