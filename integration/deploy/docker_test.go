package deploy

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/moby/buildkit/frontend/dockerfile/instructions"
	"github.com/moby/buildkit/frontend/dockerfile/parser"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// image is what a stage of the Dockerfile leaves.
type image struct {
	base, user           string
	entrypoint, cmd, env []string
}

func images(t *testing.T) (byStage map[string]image, last string) {
	t.Helper()
	parsed, err := parser.Parse(bytes.NewReader(deployment(t, "Dockerfile")))
	must.Succeed(t, err)
	stages, _, err := instructions.Parse(parsed.AST, nil)
	must.Succeed(t, err)
	byStage = map[string]image{}
	for _, stage := range stages {
		img := image{base: stage.BaseName}
		for _, command := range stage.Commands {
			switch c := command.(type) {
			case *instructions.UserCommand:
				img.user = c.User
			case *instructions.EntrypointCommand:
				img.entrypoint = c.CmdLine
			case *instructions.CmdCommand:
				img.cmd = c.CmdLine
			case *instructions.EnvCommand:
				for _, pair := range c.Env {
					img.env = append(img.env, pair.Key+"="+pair.Value)
				}
			case *instructions.CopyCommand:
				if _, known := byStage[c.From]; c.From != "" && !known {
					t.Errorf("stage %s copies from %s, which is no earlier stage", stage.Name, c.From)
				}
			}
		}
		byStage[stage.Name], last = img, stage.Name
	}
	return byStage, last
}

func TestDockerfile(t *testing.T) {
	t.Parallel()
	stages, last := images(t)
	img := stages[last]
	if !slices.Contains(stages["build"].env, "CGO_ENABLED=0") || img.base != "scratch" {
		t.Errorf("the image is not static: built with %v on %s", stages["build"].env, img.base)
	}
	if img.user != "65532:65532" || !slices.Equal(img.entrypoint, []string{"/usr/local/bin/gateway"}) {
		t.Errorf("the image runs %v as %q", img.entrypoint, img.user)
	}

	// Flags after the image's name would replace a CMD, so the program itself must listen on every interface.
	linker := regexp.MustCompile(`-ldflags "(.*?)"`).FindSubmatch(deployment(t, "Dockerfile"))[1]
	program := filepath.Join(harness.Dir(t), "gateway")
	run(t, harness.Root(), stages["build"].env, "go", "build", "-trimpath", "-ldflags", string(linker), "-o", program, "./cmd/gateway")
	if help := run(t, "", nil, program, "--help"); !strings.Contains(help, "it serves 0.0.0.0:11210") || len(img.cmd) > 0 {
		t.Errorf("the image runs with %q, and its help says %.200s", img.cmd, help)
	}
	addr := harness.Addr(t)
	env := append(replaceAll(img.env, "/data", harness.Dir(t)), "REDCOUCH_ADMIN="+harness.Addr(t))
	p := launch(t, program, []string{"-m", "64", "-l", addr}, env, addr)
	roundTrip(t, addr, addr)
	stopsCleanly(t, p)
}

// TestCompose runs every service's command line, with processes for containers.
func TestCompose(t *testing.T) {
	t.Parallel()
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir:  filepath.Join(harness.Root(), "deployments"),
		ConfigFiles: []types.ConfigFile{{Filename: "compose.yaml", Content: deployment(t, "compose.yaml")}},
	})
	must.Succeed(t, err)
	stages, _ := images(t)
	hosts := newNetwork(t)
	command := func(service string) []string { return hosts.rewrite(service, project.Services[service].Command) }

	for _, name := range []string{"redis-1", "redis-2", "redis-3"} {
		addr := hosts.addr(name + ":6379")
		words := replaceAll(project.Services[name].Command, "6379", harness.Port(addr))
		launch(t, words[0], append(words[1:], "--bind", "127.0.0.1"), nil, addr)
	}
	for range 2 { // The second run is that of a second `up`.
		join := command("redis-join")
		if out, err := exec.CommandContext(t.Context(), join[0], join[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("redis-join: %v\n%s", err, out)
		}
	}
	launch(t, harness.EtcdBinary(t), replaceAll(command("etcd"), "=/data", "="+harness.Dir(t)), nil, hosts.addr("etcd:2379"))

	var addrs []string
	for _, name := range []string{"gateway-a", "gateway-b", "gateway-c"} {
		service := project.Services[name]
		env := replaceAll(stages[service.Build.Target].env, "/data", harness.Dir(t))
		for key, value := range service.Environment {
			env = append(env, key+"="+*value)
		}
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %s on %q", name, port.Published, port.HostIP)
			}
		}
		addr := hosts.addr(fmt.Sprintf("%s:%d", name, service.Ports[0].Target))
		launch(t, harness.GatewayBinary(t), command(name), hosts.rewrite(name, env), addr)
		addrs = append(addrs, addr)
	}
	roundTrip(t, addrs[0], addrs[1])
	roundTrip(t, addrs[0], addrs[2])
	waitForServing(t, 3, "--admin", hosts.addr("gateway-a:11290"))
}

// waitForServing waits until rcctl, given flags, sees count nodes serve.
func waitForServing(t *testing.T, count int, flags ...string) {
	t.Helper()
	rcctl := harness.RcctlBinary(t)
	harness.Eventually(t, "the nodes to serve", func() error {
		out, err := exec.CommandContext(t.Context(), rcctl, append(flags, "nodes", "-o", "json")...).CombinedOutput()
		if err != nil || strings.Count(string(out), `"serving"`) != count {
			return fmt.Errorf("rcctl nodes (failed: %t) said %s", err != nil, out)
		}
		return nil
	})
}
