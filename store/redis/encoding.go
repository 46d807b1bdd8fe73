package redis

import (
	"embed"
	"fmt"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

// encoding is one way to write items. Whichever a batch has, it reads them all.
type encoding struct {
	// form names the file in the folder lua, and the function in it, that loads and saves its items.
	form string
	// inHex sends and stores values in hex.
	inHex bool
	// gatewayCAS takes the CAS from the gateway's clock, and not from Redis's.
	gatewayCAS bool
	// other is the encoding that a read tries if the key is of another Redis type.
	other store.Encoding

	// ask adds the commands that read an item, and read fills run.item from their reply.
	ask  func(*run, *store.Op, *step)
	read func(*run, *store.Op, *step, []routing.Value) error
	// set adds the command that stores a value with step.cas, if the key is free or
	// in any case. It is nil if that takes the script.
	set func(r *run, op *store.Op, st *step, ifFree bool)
}

var encodings = [len(store.EncodingNames)]encoding{
	store.Raw:     {form: "hash", other: store.Compact, ask: (*run).askForHash, read: (*run).readHash},
	store.Hex:     {form: "hash", other: store.Compact, ask: (*run).askForHash, read: (*run).readHash, inHex: true},
	store.Compact: {form: "compact", other: store.Raw, ask: (*run).askForString, read: (*run).readString, set: (*run).setString, gatewayCAS: true},
}

// stored is how many bytes Redis keeps of a value of n.
func (e *encoding) stored(n int) int {
	if e.inHex {
		return 2 * n
	}
	return n
}

// scripts has the script that runs any operation, for each encoding. That spares
// every call an argument.
var scripts = func() (all [len(encodings)]*routing.Script) {
	for i := range encodings {
		all[i] = routing.NewScript(encodings[i].wholeSource())
	}
	return all
}()

func (e *encoding) wholeSource() string {
	own := luaParts(e.form)
	quick := strings.NewReplacer("-- <peek>", own[1], "-- <put>", own[2]).Replace(lua("quick"))
	first := lua("clock") + quick
	if e.gatewayCAS {
		first = quick + lua("clock") // which is a call that the common operations then spare
	}
	carry := strings.Replace(lua("carry"), "-- <clock>", lua("clock"), 1)
	return e.source(carry+first, lua("load", "verbs", "save"))
}

var flushScript = encodings[store.Raw].newScript("", lua("flush"))

func (e *encoding) newScript(first, last string) *routing.Script {
	return routing.NewScript(e.source(first, last))
}

// source puts every encoding's form between first and last, with e's as the first to try.
func (e *encoding) source(first, last string) string {
	forms := []string{e.form}
	for i := range encodings {
		if form := encodings[i].form; !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
	}
	source := fmt.Sprintf("local HEX, GATEWAY_CAS = %t, %t\n", e.inHex, e.gatewayCAS) + lua("start") + first + lua("numbers", "item")
	for _, form := range forms {
		source += luaParts(form)[3]
	}
	return source + "local forms = {" + strings.Join(forms, ", ") + "}\n" + lua("forms") + last
}

// luaParts splits an encoding's file before each numbered part.
func luaParts(form string) []string {
	return strings.Split(strings.ReplaceAll(lua(form), "\n-- Part ", "\x00-- Part "), "\x00")
}

//go:embed lua
var luaFiles embed.FS

// lua joins files of the folder lua.
func lua(names ...string) (source string) {
	for _, name := range names {
		text, err := luaFiles.ReadFile("lua/" + name + ".lua")
		if err != nil {
			panic(err) // They are part of the program.
		}
		source += string(text) + "\n"
	}
	return source
}
