// Package refusal tells what an error line from Redis means. It is the only
// place that knows the wordings of the versions and of the look-alikes.
package refusal

import (
	"errors"
	"regexp"
	"strings"
	"unicode"
)

// Kind is what an error line means, whatever its words.
type Kind uint8

// The kinds.
const (
	Other        Kind = iota
	Moved             // the slot has another master
	Ask               // the key has moved, and its slot is about to
	NoScript          // the server does not know the script's hash
	TryAgain          // the key is between two masters
	Loading           // the server is reading its data
	Busy              // another client's script or command blocks the server
	NoReplicas        // too few replicas are in step for a write
	ClusterDown       // the cluster, or a replica's master, is down
	ReadOnly          // the server is a replica
	OutOfMemory       // it is at maxmemory, and evicts nothing
	CannotSave        // it refuses writes because it cannot write to its disk
	Login             // the login is missing, wrong or has expired
	NoPermission      // the user may not run the command or touch the key
	Unsupported       // the server lacks the command, or does not allow it there
	MaxClients        // the server takes no more connections
	Protected         // it has no password, and so takes connections only from its own machine
	WrongType         // the key holds something else
	// Kinds is their number.
	Kinds
)

// kinds gives each kind its label, and the ways in which its lines begin once
// "ERR " and any wrapping are taken off. Case does not matter.
var kinds = [Kinds]struct {
	label      string
	beginnings []string
}{
	Other:    {"other", nil},
	Moved:    {"moved", []string{"MOVED "}},
	Ask:      {"ask", []string{"ASK "}},
	NoScript: {"no_script", []string{"NOSCRIPT"}},
	TryAgain: {"try_again", []string{
		"TRYAGAIN",
		"Script attempted to access a non local key",
		"Lua script attempted to access a non local key",
		"Attempted to access a non local key",
		"Script attempted to access a slot being trimmed",
	}},
	Loading:    {"loading", []string{"LOADING"}},
	Busy:       {"busy", []string{"BUSY "}},
	NoReplicas: {"no_replicas", []string{"NOREPLICAS"}},
	ClusterDown: {"cluster_down", []string{
		"CLUSTERDOWN",
		"MASTERDOWN",
		"Script attempted to access a slot not served",
		"Script attempted to execute a command while the cluster is down",
		"Script attempted to execute a write command while the cluster is down",
		"Lua script attempted to execute a command while the cluster is down",
		"Lua script attempted to execute a write command while the cluster is down",
		"Can not execute a command '",
		"Can not execute a write command '",
	}},
	ReadOnly: {"read_only", []string{
		"READONLY",
		"You can't write against a read only",
		"Can not run script with write flag on readonly replica",
	}},
	OutOfMemory: {"out_of_memory", []string{"OOM ", "Out of memory"}},
	CannotSave:  {"cannot_save", []string{"MISCONF"}},
	Login: {"login", []string{
		"NOAUTH",
		"WRONGPASS",
		"invalid password",
		"invalid username-password pair",
		"AUTH <password> called without any password",
		"Client sent AUTH, but no password is set",
	}},
	NoPermission: {"no_permission", []string{"NOPERM", "ACL failure in script", "The user executing the script"}},
	Unsupported: {"unsupported", []string{
		"unknown command",
		"unknown subcommand",
		"unknown Redis command",
		"unknown Valkey command",
		"unknown or unsupported command",
		"unsupported command",
		"not allowed",
		"command not supported inside transaction",
		"'TIME' inside MULTI is not allowed",
		"command is not allowed",
		"This command is not allowed from script",
		"This Redis command is not allowed from script",
		"This Valkey command is not allowed from script",
	}},
	MaxClients: {"max_clients", []string{"max number of clients"}},
	Protected:  {"protected_mode", []string{"DENIED "}},
	WrongType:  {"wrong_type", []string{"WRONGTYPE"}},
}

// String returns the label of k in logs and metrics.
func (k Kind) String() string { return kinds[k].label }

// wrapping is what a transaction, or a script before Redis 7, puts in front of
// the error of a command in it, and Kvrocks in front of its storage's.
var wrapping = regexp.MustCompile(`^(?:ERR |-|runtime error: |Invalid argument: |EXECABORT Transaction discarded because of: |Error running script[^:]*: |@?user_script: ?\d+: )+`)

// Classify returns the kind of an error line, and what follows the words that
// tell it. Only a line's beginning counts, since the rest may quote a key.
func Classify(line string) (Kind, string) {
	line = line[len(wrapping.FindString(line)):]
	for kind := range kinds {
		for _, beginning := range kinds[kind].beginnings {
			if len(line) >= len(beginning) && strings.EqualFold(line[:len(beginning)], beginning) {
				return Kind(kind), line[len(beginning):]
			}
		}
	}
	return Other, line
}

// Line is an error line that has been taken out of its connection. Unlike
// go-redis's own errors, it does not make go-redis think that a server answered.
type Line string

func (l Line) Error() string { return string(l) }

// serverError is how go-redis and package routing mark a line from Redis.
type serverError interface {
	error
	RedisError()
}

// lineOf returns the error line that err is or wraps.
func lineOf(err error) (string, bool) {
	if line, ok := errors.AsType[serverError](err); ok {
		return line.Error(), true
	}
	line, ok := errors.AsType[Line](err)
	return string(line), ok
}

// Is reports whether err is an error line from Redis, and not a failure to reach it.
func Is(err error) bool {
	_, ok := lineOf(err)
	return ok
}

// Of returns the kind of the error line that err is or wraps, and Other if
// there is none.
func Of(err error) Kind {
	line, _ := lineOf(err)
	kind, _ := Classify(line)
	return kind
}

// Lasting reports whether err says that the server does not offer the command to
// this user, whatever state it is in. Look-alikes have many words for that.
func Lasting(err error) bool {
	kind := Of(err)
	return Is(err) && (kind == Other || kind == Unsupported || kind == NoPermission)
}

// Names reports whether the error line in err quotes the name of command, as
// the refusal of a command does and that of a key does not.
func Names(err error, command string) bool {
	line, _ := lineOf(err)
	line, command = strings.ToLower(line), strings.ToLower(command)
	return strings.Contains(line, "'"+command+"'") || strings.Contains(line, "'"+command+"|")
}

// Words returns the line in err, or else all its text, in a form for logs and
// terminals. It leaves out the arguments that Redis quotes of a command that it
// does not know, since they may be a password or a value.
func Words(err error) Line {
	const maxWords = 400
	text, ok := lineOf(err)
	if !ok {
		text = err.Error()
	}
	text, _, _ = strings.Cut(text, ", with args beginning with")
	if len(text) > maxWords {
		text = text[:maxWords] + "..."
	}
	return Line(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text))
}
