package redis_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// shows waits until what look returns matches every pattern, and returns that.
func shows(t *testing.T, look func() string, patterns ...string) (text string) {
	t.Helper()
	harness.Eventually(t, "the expected words", func() error {
		text = look()
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
				return fmt.Errorf("no %q in\n%s", pattern, text)
			}
		}
		return nil
	})
	return text
}

// rcctl gives the output of a command, and then its exit code as "exit N".
func rcctl(t *testing.T, g *harness.Gateway, args ...string) func() string {
	return func() string {
		cmd := exec.CommandContext(t.Context(), harness.RcctlBinary(t), append(args, "--admin", g.Admin)...)
		out, _ := cmd.CombinedOutput() // The exit code is part of the result.
		return fmt.Sprintf("%sexit %d\n", out, cmd.ProcessState.ExitCode())
	}
}

// reply gives the gateway's reply to a request on a new connection.
func reply(t *testing.T, g *harness.Gateway, request string) func() string {
	return func() string { return gatewaytest.Dial(t, g.Addr).Exchange(request) }
}

func metrics(t *testing.T, addr string) func() string {
	return func() string {
		response, err := (&http.Client{Timeout: harness.Patience}).Get("http://" + addr + "/metrics")
		must.Succeed(t, err)
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		must.Succeed(t, err)
		return string(page)
	}
}

func command(t *testing.T, server *harness.Redis, words ...any) {
	t.Helper()
	must.Succeed(t, server.Client.Do(t.Context(), words...).Err())
}

const (
	setRequest = "set k 0 0 1\r\nv\r\n"
	denial     = `(can't run this command|no permissions to run the 'hset')`
)

func TestMissingPermissions(t *testing.T) {
	t.Parallel()
	cluster, web := harness.StartCluster(t, 2), harness.Addr(t)
	for _, node := range cluster.Masters {
		command(t, node, "ACL", "SETUSER", "app", "on", ">sesame", "~*", "+@all")
	}
	g := harness.StartGateway(t, "--redis", "redis://app:sesame@"+cluster.Masters[0].Addr, "--http", web)
	g.Rcctl(t, "", "config", "set", "value_encoding", "raw")
	// The key k is on the first master.
	first, second := cluster.Masters[0], cluster.Masters[1]
	allow := func(node *harness.Redis, rules ...any) {
		command(t, node, append([]any{"ACL", "SETUSER", "app", "~*", "+@all"}, rules...)...)
	}

	out := shows(t, rcctl(t, g, "doctor"), `^ok +access$`, `^rcctl: found \d+ warnings, and no error\.\nexit 1$`)
	must.Be(t, "whether warnings are called faults", strings.Contains(out, "fault"), false)
	for _, node := range cluster.Masters {
		shows(t, func() string { return cli(t, node, "INFO", "commandstats") }, `^cmdstat_hset:`, `^cmdstat_unlink:`)
		must.Be(t, "the keys that doctor left", cli(t, node, "KEYS", "rc:*"), "")
	}

	allow(first, "-hset")
	for range 20 {
		shows(t, reply(t, g, setRequest), "^SERVER_ERROR")
	}
	log := shows(t, g.Log, `Redis refused a request.*kind=no_permission.*`+denial)
	must.Be(t, "the log's lines on it", strings.Count(log, "Redis refused a request"), 1)
	shows(t, rcctl(t, g, "status"), `^Last error: +`+first.Addr+` to `+g.Name+`, \w+ ago: .*`+denial)
	shows(t, rcctl(t, g, "status", "-o", "json"), `"last_errors":\[.*"kind":"no_permission"`)
	shows(t, metrics(t, web), `^redcouch_shard_refusals_total\{backend="default",kind="no_permission",shard="`+first.Addr+`"\} 2\d$`)
	shows(t, rcctl(t, g, "doctor"), `^error +access +`+first.Addr+`: .* may not run HSET\.\n +Fix: .*SETUSER NAME \+hset'`,
		`cannot write an item .*`+denial, `found 2 faults and \d+ warnings\.\nexit 1$`)

	allow(first)
	allow(second, "-eval", "-cluster|nodes", "-unlink")
	out = shows(t, rcctl(t, g, "doctor"), `^error +access +`+second.Addr+`: .* may not run EVAL, UNLINK, CLUSTER\|NODES\.`, `cannot delete an item`)
	must.Be(t, "whether the sound master is blamed", regexp.MustCompile(`access +`+first.Addr).MatchString(out), false)
	left := strings.Fields(cli(t, second, "KEYS", "rc:*"))
	must.Be(t, "whether doctor had to leave items", len(left) > 0, true)
	for _, key := range left {
		must.Be(t, "whether "+key+" stays for ever", cli(t, second, "TTL", key) == "-1", false)
	}

	allow(second, "resetkeys", "~other:*")
	shows(t, rcctl(t, g, "doctor"), `^error +access +`+second.Addr+`: .* may not touch the keys rc:\*`)

	allow(second, "resetkeys", "~*", "-setrange")
	shows(t, rcctl(t, g, "doctor"), `^ok +access$`)
	g.Rcctl(t, "", "config", "set", "value_encoding", "compact")
	shows(t, rcctl(t, g, "doctor"), `may not run SETRANGE\.`)
}

func TestAddressOfAReplica(t *testing.T) {
	t.Parallel()
	master := harness.StartRedis(t)
	replica := harness.StartRedis(t, "--replicaof", "127.0.0.1", harness.Port(master.Addr))
	g := harness.StartGateway(t, "--redis", replica.URL())
	shows(t, rcctl(t, g, "doctor"), `^error +access +`+replica.Addr+`: .*cannot write an item .*READONLY.*\n +Fix: Point --redis at its master`, "^exit 1$")
	shows(t, reply(t, g, "flush_all\r\n"), "^SERVER_ERROR")
}

func TestRedisCannotSave(t *testing.T) {
	t.Parallel()
	disk := harness.Dir(t)
	server := harness.StartRedis(t, "--dir", disk, "--save", "3600 1")
	t.Cleanup(server.Kill)
	g := harness.StartGateway(t, "--redis", server.URL())
	shows(t, reply(t, g, setRequest), "^STORED")

	must.Succeed(t, os.Remove(disk))
	command(t, server, "BGSAVE")
	harness.Eventually(t, "the save to fail", func() error {
		if server.Client.Ping(t.Context()).Err() == nil {
			return errors.New("it answers PING")
		}
		return nil
	})
	command(t, server, "CLIENT", "KILL", "TYPE", "normal")
	shows(t, reply(t, g, "get k\r\n"), "^VALUE k 0 1\r\nv")
	shows(t, reply(t, g, setRequest), "^SERVER_ERROR")
	shows(t, g.Log, `kind=cannot_save.*MISCONF`)
	out := shows(t, rcctl(t, g, "doctor"), `^ok +slots$`, `^error +access .*MISCONF.*\n +Fix: Do not restart it`)
	must.Be(t, "whether doctor advises a restart", strings.Contains(out, "Restart it"), false)
}

func TestRedisAtMaxclients(t *testing.T) {
	t.Parallel()
	const words = "max number of clients reached"
	server := harness.StartRedis(t)
	g := harness.StartGateway(t, "--redis", server.URL())
	shows(t, reply(t, g, setRequest), "^STORED")

	command(t, server, "CONFIG", "SET", "maxclients", "1")
	command(t, server, "CLIENT", "KILL", "TYPE", "normal")
	shows(t, reply(t, g, "get k\r\n"), "^SERVER_ERROR")
	shows(t, g.Log, `cannot connect to a Redis node.*`+words)
	shows(t, rcctl(t, g, "status"), `^Last error: .*`+words)
	shows(t, rcctl(t, g, "doctor"), words+`.*\n +Fix: Raise its maxclients`)

	command(t, server, "CONFIG", "SET", "maxclients", "100")
	shows(t, reply(t, g, "get k\r\n"), "^VALUE")
}

func TestDoctorNamesAMasterThatIsLongDown(t *testing.T) {
	t.Parallel()
	// A master that finds itself without a majority stops serving.
	cluster := harness.StartCluster(t, 2, "--cluster-node-timeout", "600000")
	g, dead := harness.StartGateway(t, "--redis", cluster.URL()), cluster.Masters[1]
	shows(t, reply(t, g, setRequest), "^STORED")
	dead.Kill()
	shows(t, rcctl(t, g, "status"), `^Last error: +`+dead.Addr)
	// After a few seconds the gateway stops trying it for each request.
	for end := time.Now().Add(7 * time.Second); time.Now().Before(end); {
		time.Sleep(time.Second)
		shows(t, rcctl(t, g, "doctor"), `^error +slots +`+dead.Addr+`: this master does not answer.*\n +Fix: .*let a replica take over`, `^ok +access$`)
	}
}
