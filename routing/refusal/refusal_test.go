package refusal

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestKindsInEveryWording(t *testing.T) {
	const wrapped = "ERR Error running script (call to f_5d1a): @user_script:14: @user_script: 14: "
	for line, want := range map[string]Kind{
		"MOVED 3999 127.0.0.1:6381": Moved,
		"READONLY You can't write against a read only replica. script: 5d1a, on @user_script:14.": ReadOnly,
		wrapped + "-READONLY You can't write against a read only replica.":                        ReadOnly,
		wrapped + "-OOM command not allowed when used memory > 'maxmemory'.":                      OutOfMemory,
		wrapped + "-MISCONF Redis is configured to save RDB snapshots":                            CannotSave,
		wrapped + "-NOREPLICAS Not enough good replicas to write.":                                NoReplicas,
		wrapped + "The user executing the script can't run this command or subcommand":            NoPermission,
		wrapped + "Lua script attempted to access a non local key in a cluster node":              TryAgain,
		"ERR ACL failure in script: User app has no permissions to run the 'hset' command":        NoPermission,
		"EXECABORT Transaction discarded because of: NOPERM no permissions to run 'exec'":         NoPermission,
		"ERR Attempted to access a non local key in a cluster node script: on @user_script:610.":  TryAgain,
		"ERR Script attempted to execute a command while the cluster is down script: 5d1a":        ClusterDown,
		"ERR Can not execute a command 'hmget' while the cluster is down":                         ClusterDown,
		"ERR command is not allowed": Unsupported,
		"ERR runtime error: ERR unknown or unsupported command 'STRLEN' called from Lua script": Unsupported,
		"ERR max number of clients + cluster connections reached":                               MaxClients,
		"WRONGPASS invalid username-password pair or user is disabled.":                         Login,
		"BUSYKEY Target key name already exists.":                                               Other,
		// What a client has chosen as a key means nothing.
		"ERR syntax error near 'READONLY'": Other,
	} {
		if got := Of(fmt.Errorf("redis a:1: %w", Line(line))); got != want {
			t.Errorf("%q is %s, want %s", line, got, want)
		}
	}
	if err := errors.New("READONLY file system"); Is(err) || Of(err) != Other || Lasting(err) {
		t.Error("an error of this machine was taken for Redis's")
	}
}

func TestWordsAreSafeToShow(t *testing.T) {
	for line, want := range map[Line]Line{
		"ERR unknown command 'AUTH', with args beginning with: 'hunter2'": "ERR unknown command 'AUTH'",
		"ERR \x1b[2Jgone\n":            "ERR ?[2Jgone?",
		Line(strings.Repeat("x", 999)): Line(strings.Repeat("x", 400) + "..."),
	} {
		if got := Words(line); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
