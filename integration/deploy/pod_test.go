package deploy

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	core "k8s.io/api/core/v1"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// pod is a gateway's container, run as a process. Its addresses are on loopback, and
// its mounts in a folder of its own.
type pod struct {
	*harness.Process
	t         *testing.T
	hosts     *network
	host      string
	container core.Container
}

func startReplica(t *testing.T, m manifests, hosts *network, number int) *pod {
	t.Helper()
	name, spec := fmt.Sprint(m.set.Name, "-", number), m.set.Spec.Template.Spec
	return startPod(t, m, hosts, name, fmt.Sprintf("%s.%s.cache.svc", name, m.set.Spec.ServiceName), spec, spec.Containers[0])
}

var mountedPath = regexp.MustCompile(`([= ])(/(?:data|config|users|redis|secrets|tls)\b)`)

func startPod(t *testing.T, m manifests, hosts *network, name, host string, spec core.PodSpec, container core.Container) *pod {
	t.Helper()
	p, root := &pod{t: t, hosts: hosts, host: host, container: container}, harness.Dir(t)
	moved := func(words ...string) []string {
		words = hosts.rewrite(host, replaceAll(words, "$(POD_NAME)", name, "$(POD_NAMESPACE)", "cache"))
		for i, word := range words {
			words[i] = mountedPath.ReplaceAllString(word, "${1}"+root+"$2")
		}
		return replaceAll(words, host, "127.0.0.1")
	}
	for _, mount := range container.VolumeMounts {
		must.Succeed(t, os.Mkdir(root+mount.MountPath, 0o700))
		for file, content := range filesOf(t, m, spec, mount.Name) {
			must.Succeed(t, os.WriteFile(filepath.Join(root, mount.MountPath, file), []byte(moved(content)[0]), 0o400))
		}
	}
	stages, last := images(t)
	env := []string{"REDCOUCH_ADMIN=127.0.0.1:11290", "RCCTL_ADMIN=127.0.0.1:11290"} // The defaults must move too.
	env = append(env, stages[last].env...)
	for _, variable := range container.Env {
		env = append(env, variable.Name+"="+variable.Value)
	}
	p.Process = launch(t, harness.GatewayBinary(t), moved(container.Args...), moved(env...), p.addr("http"))
	for _, probe := range []*core.Probe{container.StartupProbe, container.LivenessProbe, container.ReadinessProbe} {
		if probe != nil {
			url := "http://" + p.addr(probe.HTTPGet.Port.String()) + probe.HTTPGet.Path
			harness.Eventually(t, url, func() error { return succeeds(url) })
		}
	}
	return p
}

// filesOf returns the files of a volume, by name.
func filesOf(t *testing.T, m manifests, spec core.PodSpec, name string) map[string]string {
	t.Helper()
	for _, v := range spec.Volumes {
		switch {
		case v.Name != name:
		case v.ConfigMap != nil:
			return m.configMaps[v.ConfigMap.Name]
		case v.Secret != nil:
			return m.secrets[v.Secret.SecretName]
		case v.Projected != nil:
			files := map[string]string{}
			for _, source := range v.Projected.Sources {
				for _, item := range source.Secret.Items {
					files[item.Path] = m.secrets[source.Secret.Name][item.Key]
				}
			}
			return files
		default:
			return nil
		}
	}
	t.Fatalf("the pod has no volume %q", name)
	return nil
}

func containerPort(t *testing.T, container core.Container, name string) int32 {
	t.Helper()
	for _, port := range container.Ports {
		if port.Name == name {
			return port.ContainerPort
		}
	}
	t.Fatalf("the container has no port %q", name)
	return 0
}

func (p *pod) addr(port string) string {
	return p.hosts.addr(fmt.Sprintf("%s:%d", p.host, containerPort(p.t, p.container, port)))
}

// rcctl is `kubectl exec POD -- rcctl`.
func (p *pod) rcctl(args ...string) string {
	cmd := exec.CommandContext(p.t.Context(), harness.RcctlBinary(p.t), args...)
	cmd.Env = p.Env
	out, _ := cmd.CombinedOutput() // The caller judges the output.
	return string(out)
}

func succeeds(url string) error {
	response, err := (&http.Client{Timeout: harness.Patience}).Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("status %s", response.Status)
	}
	return nil
}

// sharesBehindALogin writes through one address and reads through another, which
// only the user may.
func sharesBehindALogin(t *testing.T, writeAddr, readAddr, user, password string) {
	t.Helper()
	as := func(addr, user, password string) *client.Client {
		c, err := client.New(client.Config{Addrs: []string{addr}, User: user, Password: password, Timeout: harness.Patience})
		must.Succeed(t, err)
		t.Cleanup(func() { c.Close() })
		return c
	}
	must.Succeed(t, as(writeAddr, user, password).Set(t.Context(), client.Item{Key: "deployed", Value: []byte(user)}))
	if item, err := as(readAddr, user, password).Get(t.Context(), "deployed"); err != nil || string(item.Value) != user {
		t.Errorf("as %s: got %+v, %v", user, item, err)
	}
	if item, err := as(readAddr, "", "").Get(t.Context(), "deployed"); !errors.Is(err, client.ErrLogin) {
		t.Errorf("without a login: got %+v, %v", item, err)
	}
}
