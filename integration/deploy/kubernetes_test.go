package deploy

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

type manifests struct {
	set      *apps.StatefulSet
	pod      *core.Pod
	budget   *policy.PodDisruptionBudget
	network  *networking.NetworkPolicy
	services []*core.Service
	// The files of each, by its name.
	configMaps, secrets map[string]map[string]string
}

// loadManifests decodes as the API server does, refusing unknown fields.
func loadManifests(t *testing.T, text string) manifests {
	t.Helper()
	scheme := runtime.NewScheme()
	for _, add := range []func(*runtime.Scheme) error{core.AddToScheme, apps.AddToScheme, policy.AddToScheme, networking.AddToScheme} {
		must.Succeed(t, add(scheme))
	}
	decoder := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	m := manifests{configMaps: map[string]map[string]string{}, secrets: map[string]map[string]string{}}
	for document := range strings.SplitSeq(strings.TrimPrefix(text, "---\n"), "\n---\n") {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		must.Succeed(t, err)
		switch o := object.(type) {
		case *apps.StatefulSet:
			m.set = o
		case *core.Pod:
			m.pod = o
		case *policy.PodDisruptionBudget:
			m.budget = o
		case *networking.NetworkPolicy:
			m.network = o
		case *core.Service:
			m.services = append(m.services, o)
		case *core.ConfigMap:
			m.configMaps[o.Name] = o.Data
		case *core.Secret:
			m.secrets[o.Name] = map[string]string{}
			for key, value := range o.Data {
				m.secrets[o.Name][key] = string(value)
			}
		default:
			t.Fatalf("a %T, which nothing checks", o)
		}
	}
	return m
}

func plainManifests(t *testing.T) manifests {
	return loadManifests(t, string(deployment(t, "kubernetes/gateway.yaml")))
}

func TestKubernetesSelectorsFindThePods(t *testing.T) {
	t.Parallel()
	m := plainManifests(t)
	selectors := []map[string]string{m.set.Spec.Selector.MatchLabels, m.budget.Spec.Selector.MatchLabels, m.network.Spec.PodSelector.MatchLabels}
	for _, service := range m.services {
		selectors = append(selectors, service.Spec.Selector)
		for _, port := range service.Spec.Ports {
			containerPort(t, m.set.Spec.Template.Spec.Containers[0], port.TargetPort.String())
			if port.Name == "memcached" && service.Spec.PublishNotReadyAddresses {
				t.Errorf("the Service %s gives clients pods that do not serve", service.Name)
			}
		}
	}
	for _, selector := range selectors {
		if labels := m.set.Spec.Template.Labels; !reflect.DeepEqual(selector, labels) {
			t.Errorf("selector %v, but the pods have %v", selector, labels)
		}
	}
	if !slices.ContainsFunc(m.services, func(s *core.Service) bool { return s.Spec.ClusterIP == "None" && !s.Spec.PublishNotReadyAddresses }) {
		t.Error("no headless Service lists only the ready pods")
	}
}

func TestApplyingTheFolderChangesNoSecret(t *testing.T) {
	t.Parallel()
	files, err := os.ReadDir(harness.Root() + "/deployments/kubernetes")
	must.Succeed(t, err)
	for _, file := range files {
		if secrets := loadManifests(t, string(deployment(t, "kubernetes/"+file.Name()))).secrets; len(secrets) > 0 {
			t.Errorf("%s holds the Secrets %v", file.Name(), secrets)
		}
	}
}

// TestKubernetesPods creates the Secrets as the manual does, and runs two pods.
func TestKubernetesPods(t *testing.T) {
	t.Parallel()
	m, ca := plainManifests(t), harness.NewCA(t)
	cert := ca.Issue(t, "redcouch")
	m.secrets["redcouch"] = map[string]string{"admin-token": "a-token-for-this-test\n", "redis-password": "a-password\n"}
	m.secrets["redcouch-user-app"] = map[string]string{"users": "app:secret\n"}
	m.secrets["redcouch-admin-tls"] = map[string]string{}
	for file, path := range map[string]string{"tls.crt": cert.CertFile, "tls.key": cert.KeyFile, "ca.crt": ca.CertFile} {
		content, err := os.ReadFile(path)
		must.Succeed(t, err)
		m.secrets["redcouch-admin-tls"][file] = string(content)
	}
	hosts := newNetwork(t)
	hosts.addrs["redis:6379"] = harness.StartRedis(t, "--requirepass", "a-password").Addr
	hosts.addrs["etcd:2379"] = harness.StartEtcd(t).Addr

	a, b := startReplica(t, m, hosts, 0), startReplica(t, m, hosts, 1)
	sharesBehindALogin(t, a.addr("memcached"), b.addr("memcached"), "app", "secret")
	harness.Eventually(t, "rcctl in a pod to see both", func() error {
		if out := a.rcctl("status"); !strings.Contains(out, "2 serving") {
			return fmt.Errorf("it says %s", out)
		}
		return nil
	})
	stopsCleanly(t, a.Process)
	stopsCleanly(t, b.Process)
}

func TestSidecarsShareItemsWithoutEtcd(t *testing.T) {
	t.Parallel()
	m, hosts := loadManifests(t, string(deployment(t, "sidecar/pod.yaml"))), newNetwork(t)
	hosts.addrs["redis:6379"] = harness.StartRedis(t).Addr
	for _, name := range []string{"shop-a", "shop-b"} {
		startPod(t, m, hosts, name, name, m.pod.Spec, m.pod.Spec.InitContainers[0])
	}
	roundTrip(t, hosts.addr("shop-a:11211"), hosts.addr("shop-b:11211"))
}
