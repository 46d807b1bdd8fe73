//go:build clients

package clients

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// The login of the scripts, and of the snippets in the manual.
const user, password = "app", "correct-horse"

// Debian installs its Python libraries for its own interpreter.
const python = "/usr/bin/python3"

// languages says how to run a file, by its extension.
var languages = map[string]struct {
	fence   string // in Markdown
	command []string
}{
	".py":   {"python", []string{python, "-B"}},
	".php":  {"php", []string{"php"}},
	".rb":   {"ruby", []string{"ruby"}},
	".js":   {"js", []string{"node"}},
	".java": {"java", []string{"java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/spymemcached.jar"}},
	".go":   {"go", []string{"go", "run"}},
}

var scripts = []struct {
	command string // a file in testdata, and its arguments
	login   bool   // whether the library can log in
}{
	{"with_pymemcache.py", false},
	{"with_pylibmc.py text", false},
	{"with_pylibmc.py binary", true},
	{"with_bmemcached.py", true},
	{"with_django.py PyMemcacheCache", false},
	{"with_django.py PyLibMCCache", true},
	{"with_php.php text", false},
	{"with_php.php binary", true},
	{"with_php_sessions.php", true},
	{"with_dalli.rb", true},
	{"WithSpymemcached.java TEXT", false},
	{"WithSpymemcached.java BINARY", true},
	{"with_memjs.js", true},
	{"with_gomemcache.go", false},
	{sdkScript, true},
}

// sdkScript needs a login, and so cannot run on memcached.
const sdkScript = "with_couchbase.js"

const serverCount = 3

func TestScriptsOnMemcached(t *testing.T) {
	t.Parallel()
	var servers []string
	for range serverCount {
		servers = append(servers, harness.StartMemcached(t).Addr)
	}
	runScripts(t, target{servers: servers})
}

func TestGateways(t *testing.T) {
	t.Parallel()
	redis, etcd := harness.StartCluster(t, 3), harness.StartEtcd(t)
	var g *harness.Gateway
	var servers []string
	for range serverCount {
		g = harness.StartGateway(t, "--redis", redis.URL(), "--etcd", etcd.Addr)
		servers = append(servers, g.Addr)
	}
	g.Rcctl(t, "", "config", "set", "backend_timeout", "30s")
	t.Run("open", func(t *testing.T) {
		runScripts(t, target{servers: servers})
		runSnippets(t, target{servers: servers})
	})

	g.Rcctl(t, password+"\n", "user", "add", user, "--password-stdin", "--allow-flush")
	g.Rcctl(t, "", "config", "set", "auth_required", "true")
	for _, server := range servers {
		harness.Eventually(t, "a login to be required", func() error {
			if got := gatewaytest.Dial(t, server).Exchange("get k\r\n"); got != "CLIENT_ERROR unauthenticated\r\n" {
				return fmt.Errorf("%s answers %q", server, got)
			}
			return nil
		})
	}
	t.Run("login", func(t *testing.T) {
		runScripts(t, target{servers: servers, login: true})
		runSnippets(t, target{servers: servers, login: true})
	})
}

// target is the servers that a client is given.
type target struct {
	servers []string
	login   bool     // they require one
	env     []string // more variables for its program
}

var setCount = regexp.MustCompile(`STAT cmd_set \d+`)

func runScripts(t *testing.T, to target) {
	for _, script := range scripts {
		if to.login && !script.login || !to.login && script.command == sdkScript {
			continue
		}
		t.Run(script.command, func(t *testing.T) {
			for _, server := range to.servers {
				to.ask(t, server, "flush_all\r\nstats reset\r\n")
			}
			words := strings.Fields(script.command)
			out := to.run(t, filepath.Join("testdata", words[0]), words[1:]...)
			if !strings.HasSuffix(out, "ok") {
				t.Fatalf("the script ended early: %q", out)
			}
			t.Log(out)
			for _, server := range to.servers {
				if stat := setCount.FindString(to.ask(t, server, "stats\r\n")); stat == "" || stat == "STAT cmd_set 0" {
					t.Errorf("%s was not used: %q", server, stat)
				}
			}
		})
	}
}

var (
	snippet = regexp.MustCompile("(?s)\n### ([^\n]+)\n.*?```(\\w+)\n(.*?)```")
	// A snippet names its servers as cache1:11210 or as 'cache1', 11210.
	snippetServer = regexp.MustCompile(`cache(\d)(:|', )11210`)
)

// runSnippets runs the manual's snippets that log in, or those that do not.
func runSnippets(t *testing.T, to target) {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "clients.md"))
	if err != nil {
		t.Fatal(err)
	}
	found := snippet.FindAllStringSubmatch(string(page), -1)
	if len(found) == 0 || len(found) != strings.Count(string(page), "```")/2 {
		t.Fatalf("found %d snippets, which is not all of them", len(found))
	}
	for _, m := range found {
		title, fence, code := m[1], m[2], m[3]
		if strings.Contains(code, password) != to.login {
			continue
		}
		t.Run("snippet "+title, func(t *testing.T) {
			code = snippetServer.ReplaceAllStringFunc(code, func(name string) string {
				parts := snippetServer.FindStringSubmatch(name)
				return strings.Replace(to.servers[parts[1][0]-'1'], ":", parts[2], 1)
			})
			file := filepath.Join(t.TempDir(), "Snippet")
			for extension, language := range languages {
				if language.fence == fence {
					file += extension
				}
			}
			if err := os.WriteFile(file, []byte(code), 0o600); err != nil {
				t.Fatal(err)
			}
			to.ask(t, to.servers[0], "flush_all\r\n")
			if out := to.run(t, file); out != "hello" {
				t.Errorf("printed %q, want hello", out)
			}
		})
	}
}

// run runs a program, and returns its last line. Dalli logs before that.
func (to target) run(t *testing.T, file string, args ...string) string {
	ctx, cancel := context.WithTimeout(t.Context(), 3*harness.Patience)
	defer cancel()
	command := languages[filepath.Ext(file)].command
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Args = append(append(cmd.Args, file), args...)
	cmd.Env = append(os.Environ(), "MC_SERVERS="+strings.Join(to.servers, ","), "MC_USER=", "MC_PASSWORD=",
		"NODE_PATH="+filepath.Join(harness.Root(), "integration", "clients", "node_modules"))
	cmd.Env = append(cmd.Env, to.env...)
	if to.login {
		cmd.Env = append(cmd.Env, "MC_USER="+user, "MC_PASSWORD="+password)
	}
	var stderr strings.Builder
	cmd.Stderr, cmd.WaitDelay = &stderr, harness.Patience
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, &stderr)
	}
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	return lines[len(lines)-1]
}

// ask sends text requests on a new connection, and returns all replies.
func (to target) ask(t *testing.T, server, requests string) string {
	conn := gatewaytest.Dial(t, server)
	if to.login {
		conn.Login(user, password)
	}
	replies := conn.Exchange(requests)
	if strings.Contains(replies, "ERROR") {
		t.Fatalf("%s answers %q", server, replies)
	}
	return replies
}
