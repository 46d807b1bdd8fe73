package clustermap

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"net"
	"slices"
	"strconv"

	"github.com/redcouch/redcouch/wire"
)

// vbuckets is the length of the map, which SDKs require never to change. Any
// gateway serves any key, so the map only spreads the load.
const vbuckets = 1024

// couchbaseConfig is what an SDK reads to find the nodes.
type couchbaseConfig struct {
	Rev      uint64             `json:"rev"`
	NodesExt []couchbaseNodeExt `json:"nodesExt"`
	// Without this, the .NET SDK meets a search with a null reference in place of
	// its error for a missing feature.
	ClusterCapabilities struct{} `json:"clusterCapabilities"`
	*couchbaseBucket
}

// couchbaseBucket is the part of a config that comes with a selected bucket.
type couchbaseBucket struct {
	Name         string          `json:"name"`
	UUID         string          `json:"uuid"`
	NodeLocator  string          `json:"nodeLocator,omitempty"`
	Capabilities []string        `json:"bucketCapabilities"`
	Nodes        []couchbaseNode `json:"nodes"`
	ServerMap    vbucketMap      `json:"vBucketServerMap"`
}

type couchbaseNodeExt struct {
	Hostname string         `json:"hostname"`
	Services map[string]int `json:"services"`
	ThisNode bool           `json:"thisNode,omitempty"`
}

type couchbaseNode struct {
	Hostname string         `json:"hostname"`
	Ports    map[string]int `json:"ports"`
}

type vbucketMap struct {
	HashAlgorithm string   `json:"hashAlgorithm"`
	NumReplicas   int      `json:"numReplicas"`
	ServerList    []string `json:"serverList"`
	Owners        [][1]int `json:"vBucketMap"`
}

// Couchbase answers wire.ClusterMap. The bucket is "" until the client has
// selected one. Some SDKs learn of collections from HELLO and others from the map, so
// that lists them only if HELLO has agreed on them.
func (cm Map) Couchbase(bucket string, collections bool) wire.Reply {
	if len(cm.members) == 0 {
		return wire.Reply{Outcome: wire.Unknown}
	}
	config := couchbaseConfig{Rev: cm.version}
	for _, m := range slices.Concat(cm.members, cm.leavers) {
		// The data port doubles as the management port: see ServeManagement.
		services := map[string]int{}
		if m.Port != 0 {
			services["kv"], services["mgmt"] = m.Port, m.Port
		}
		if m.TLSPort != 0 {
			services["kvSSL"], services["mgmtSSL"] = m.TLSPort, m.TLSPort
		}
		config.NodesExt = append(config.NodesExt, couchbaseNodeExt{m.Host, services, m.Name == cm.self})
	}
	if bucket != "" {
		if config.couchbaseBucket = cm.bucket(bucket); collections {
			config.Capabilities = append(config.Capabilities, "collections")
		}
		// The locator "ketama" would do the like for gocb. But one that has had vbuckets, as
		// from an older gateway, ignores every later map without them.
		if cm.CPPCore {
			config.NodeLocator = ""
		}
	}
	body, err := json.Marshal(config)
	if err != nil {
		return wire.Reply{Outcome: wire.Failure, Err: fmt.Errorf("encode the cluster map: %w", err)}
	}
	return wire.Reply{Body: body}
}

func (cm Map) bucket(name string) *couchbaseBucket {
	b := &couchbaseBucket{
		Name:         name,
		UUID:         fmt.Sprintf("%032x", hashName(name)),
		NodeLocator:  "vbucket",
		Capabilities: []string{"cbhello", "cccp", "nodesExt", "touch", "xattr"},
		ServerMap:    vbucketMap{HashAlgorithm: "CRC", Owners: vbucketOwners(cm.members)},
	}
	for _, m := range slices.Concat(cm.members, cm.leavers) {
		port := m.port(cm.secure)
		address := net.JoinHostPort(m.Host, strconv.Itoa(port))
		b.Nodes = append(b.Nodes, couchbaseNode{address, map[string]int{"direct": port}})
		b.ServerMap.ServerList = append(b.ServerMap.ServerList, address)
	}
	return b
}

// vbucketOwners gives each vbucket to the member that scores highest for it.
// Every gateway so derives the same map, and a member that joins or leaves
// moves only the vbuckets that it takes or held.
func vbucketOwners(members []Member) [][1]int {
	owners := make([][1]int, vbuckets)
	best := make([]uint64, vbuckets)
	for i, m := range members {
		seed := hashName(m.Name)
		for vb := range owners {
			if score := scramble(seed + uint64(vb)*0x9e3779b97f4a7c15); score > best[vb] {
				best[vb], owners[vb][0] = score, i
			}
		}
	}
	return owners
}

func hashName(name string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(name)) // a hash takes any bytes
	return h.Sum64()
}

// scramble is SplitMix64's finalizer. FNV alone leaves similar names with
// similar scores.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// WithLeavers returns the step before cm, in which those of gone that cm lacks are
// still listed, but get no calls.
func (cm Map) WithLeavers(gone Map) Map {
	for _, m := range gone.members {
		if !slices.ContainsFunc(cm.members, func(stays Member) bool { return stays.Name == m.Name }) {
			cm.leavers = append(cm.leavers, m)
		}
	}
	if len(cm.leavers) > 0 {
		cm.version--
	}
	return cm
}

// HandedOver reports whether the map sends this gateway's clients to others.
func (cm Map) HandedOver() bool {
	isSelf := func(m Member) bool { return m.Name == cm.self }
	return len(cm.members) > 0 && !slices.ContainsFunc(cm.members, isSelf)
}
