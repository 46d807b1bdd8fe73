package upgrade

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

var (
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?(?:  |$)`)
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][\w-]*) +[A-Z]`)
)

// flagsIn lists each way to write a flag of a help text, with whether it takes a value.
func flagsIn(help string) (flags []string) {
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		value := ""
		if match[3] != "" && match[3] != " count" {
			value = " VALUE"
		}
		for _, name := range match[1:3] {
			if name != "" {
				flags = append(flags, name+value)
			}
		}
	}
	return flags
}

// commandsOf returns the flags of each command of an rcctl, by the command's words.
func commandsOf(t *testing.T, rcctl string) map[string][]string {
	commands := map[string][]string{}
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		help, err := run(t, "", rcctl, append(strings.Fields(queue[0]), "--help")...)
		must.Succeed(t, err)
		_, help, _ = strings.Cut(help, "Usage:\n")
		commands[queue[0]] = flagsIn(help)
		if strings.Contains(help, "'rcctl --help' lists the flags that every command takes") {
			global := slices.DeleteFunc(slices.Clone(commands[""]), func(flag string) bool { return flag == "--version" || flag == "-v" })
			commands[queue[0]] = append(commands[queue[0]], global...)
		}
		for _, match := range commandLine.FindAllStringSubmatch(help, -1) {
			if match[1] != "rcctl" {
				queue = append(queue, strings.TrimSpace(queue[0]+" "+match[1]))
			}
		}
	}
	return commands
}

// leaves lists the commands that have none under them.
func leaves(commands map[string][]string) []string {
	all := slices.Sorted(maps.Keys(commands))
	return slices.DeleteFunc(slices.Clone(all), func(command string) bool {
		return command == "" || slices.ContainsFunc(all, func(other string) bool { return strings.HasPrefix(other, command+" ") })
	})
}

// wantAll fails unless today has all that the release had. So that a change in
// how these are printed cannot empty the check, the release must have sample.
func wantAll(t *testing.T, what string, released, today []string, sample string) {
	t.Helper()
	if !slices.Contains(released, sample) {
		t.Errorf("%s: %q is not among the release's %q", what, sample, released)
	}
	for _, name := range released {
		if !slices.Contains(today, name) {
			t.Errorf("%s: the release has %q, which is gone", what, name)
		}
	}
}

func TestGatewayKeepsItsFlags(t *testing.T) {
	t.Parallel()
	flags := func(gateway string) []string {
		help, err := run(t, "", gateway, "--help")
		must.Succeed(t, err)
		return flagsIn(help)
	}
	wantAll(t, "gateway's flags", flags(releasedGateway), flags(todaysGateway), "-p VALUE")
}

func TestRcctlKeepsItsCommandsAndFlags(t *testing.T) {
	t.Parallel()
	released, today := commandsOf(t, releasedRcctl), commandsOf(t, todaysRcctl)
	wantAll(t, "rcctl's commands", slices.Sorted(maps.Keys(released)), slices.Sorted(maps.Keys(today)), "config rollback")
	for command, flags := range released {
		if kept, ok := today[command]; ok {
			wantAll(t, "the flags of rcctl "+command, flags, kept, "-o VALUE")
		}
	}
	for _, command := range slices.Concat(leaves(released), leaves(today)) {
		if !slices.Contains(fieldless, command) && !slices.ContainsFunc(jsonCommands, func(c jsonCommand) bool { return c.runs(command) }) {
			t.Errorf("add a line for rcctl %s to jsonCommands, so that its JSON is guarded", command)
		}
	}
}
