package deploy

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

type manifests struct {
	set      *apps.StatefulSet
	config   *core.ConfigMap
	budget   *policy.PodDisruptionBudget
	services []*core.Service
	secrets  map[string]*core.Secret
}

// loadManifests decodes as the API server does, refusing unknown fields.
func loadManifests(t *testing.T) manifests {
	t.Helper()
	scheme := runtime.NewScheme()
	for _, add := range []func(*runtime.Scheme) error{core.AddToScheme, apps.AddToScheme, policy.AddToScheme} {
		check(t, add(scheme))
	}
	decoder := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme,
		json.SerializerOptions{Yaml: true, Strict: true})
	m := manifests{secrets: map[string]*core.Secret{}}
	for _, file := range []string{"kubernetes/gateway.yaml", "kubernetes/secrets.yaml"} {
		for document := range strings.SplitSeq(string(deployment(t, file)), "\n---\n") {
			object, _, err := decoder.Decode([]byte(document), nil, nil)
			check(t, err)
			switch o := object.(type) {
			case *apps.StatefulSet:
				m.set = o
			case *core.ConfigMap:
				m.config = o
			case *policy.PodDisruptionBudget:
				m.budget = o
			case *core.Service:
				m.services = append(m.services, o)
			case *core.Secret:
				m.secrets[o.Name] = o
			default:
				t.Fatalf("%s holds a %T, which nothing checks", file, o)
			}
		}
	}
	return m
}

func TestKubernetesSelectorsFindThePods(t *testing.T) {
	t.Parallel()
	m := loadManifests(t)
	selectors := []map[string]string{m.set.Spec.Selector.MatchLabels, m.budget.Spec.Selector.MatchLabels}
	for _, service := range m.services {
		selectors = append(selectors, service.Spec.Selector)
		for _, port := range service.Spec.Ports {
			containerPort(t, m.set.Spec.Template.Spec.Containers[0], port.TargetPort.String())
		}
	}
	for _, selector := range selectors {
		if labels := m.set.Spec.Template.Labels; !reflect.DeepEqual(selector, labels) {
			t.Errorf("selector %v, but the pods have %v", selector, labels)
		}
	}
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

// mountVolumes makes a folder for each mount, with the files that its Secret
// names, and returns replacements from the mount paths to the folders.
func mountVolumes(t *testing.T, m manifests, contents map[string]string) (oldNew []string) {
	t.Helper()
	pod, dirs := m.set.Spec.Template.Spec, map[string]string{}
	for _, volume := range pod.Volumes {
		dirs[volume.Name] = harness.Dir(t)
		if volume.Secret == nil {
			continue
		}
		for file := range m.secrets[volume.Secret.SecretName].StringData {
			check(t, os.WriteFile(filepath.Join(dirs[volume.Name], file), []byte(contents[file]), 0o400))
		}
	}
	for _, mount := range pod.Containers[0].VolumeMounts {
		oldNew = append(oldNew, "="+mount.MountPath, "="+dirs[mount.Name])
	}
	return oldNew
}

// TestKubernetesPods runs the container's command line as two pods.
func TestKubernetesPods(t *testing.T) {
	t.Parallel()
	m := loadManifests(t)
	container := m.set.Spec.Template.Spec.Containers[0]
	ca := harness.NewCA(t)
	cert := ca.Issue(t, "redcouch")
	contents := map[string]string{"admin-token": "a-token-for-this-test", "redis-password": "a-password"}
	for file, path := range map[string]string{"tls.crt": cert.CertFile, "tls.key": cert.KeyFile, "ca.crt": ca.CertFile} {
		content, err := os.ReadFile(path)
		check(t, err)
		contents[file] = string(content)
	}
	hosts := newNetwork(t)
	hosts.addrs["redis:6379"] = harness.StartRedis(t, "--requirepass", contents["redis-password"]).Addr
	hosts.addrs["etcd:2379"] = harness.StartEtcd(t).Addr
	env := []string{}
	for key, value := range m.config.Data {
		env = append(env, key+"="+value)
	}

	var pods []*harness.Process
	addr := func(pod int, port string) string {
		return hosts.addr(fmt.Sprintf("%s:%d", podHost(m, pod), containerPort(t, container, port)))
	}
	for i := range 2 {
		args := replaceAll(container.Args, append(mountVolumes(t, m, contents),
			"$(POD_NAME)", fmt.Sprintf("%s-%d", m.set.Name, i), "$(POD_NAMESPACE)", "cache")...)
		host := podHost(m, i)
		pods = append(pods, launch(t, harness.GatewayBinary(t), hosts.rewrite(host, args), hosts.rewrite(host, env), addr(i, "http")))
		for _, probe := range []*core.Probe{container.LivenessProbe, container.ReadinessProbe} {
			url := "http://" + addr(i, probe.HTTPGet.Port.String()) + probe.HTTPGet.Path
			harness.Eventually(t, url, func() error { return succeeds(url) })
		}
	}
	roundTrip(t, addr(0, "memcached"), addr(1, "memcached"))

	token := filepath.Join(harness.Dir(t), "token")
	check(t, os.WriteFile(token, []byte(contents["admin-token"]), 0o400))
	waitForServing(t, 2, "--admin", addr(0, "admin"), "--admin-tls-ca", ca.CertFile, "--admin-token-file", token)
	for _, pod := range pods {
		stopsCleanly(t, pod)
	}
}

func podHost(m manifests, pod int) string {
	return fmt.Sprintf("%s-%d.%s.cache.svc", m.set.Name, pod, m.set.Spec.ServiceName)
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
