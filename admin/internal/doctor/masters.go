package doctor

import (
	"fmt"
	"strconv"
	"strings"
)

// The least listpack limits at which a typical small item stays compact.
const (
	minListpackValue   = 256
	minListpackEntries = 16
)

// refused says that a check could not be made, which is not the same as passed.
func (f *findings) refused(m Master, command, what string) {
	f.add(note, m.Addr, "not checked, since the server refuses "+command,
		fmt.Sprintf("Allow the gateway's Redis user %s, or make sure yourself %s", command, what))
}

func checkReplicas(masters []Master, f *findings) {
	for _, m := range masters {
		online := false
		for name, value := range m.Info {
			online = online || strings.HasPrefix(name, "slave") && strings.Contains(value, "state=online")
		}
		switch {
		case m.Info == nil:
			f.refused(m, "INFO", "that each master has a replica")
		case m.Info["role"] == "master" && !online:
			f.add(warning, m.Addr, "this master has no replica in sync, so its keys fail for as long as it is down",
				"Give each master a replica on another machine, under Redis Cluster or Sentinel")
		}
	}
}

func checkEviction(masters []Master, f *findings) {
	const usePolicy = "Set maxmemory-policy allkeys-lru on every Redis server, unless it also holds data that must not be evicted"
	for _, m := range masters {
		switch policy := m.Info["maxmemory_policy"]; {
		case policy == "":
			f.refused(m, "INFO", "that maxmemory is set, with an allkeys policy")
		case m.Info["maxmemory"] == "0":
			f.add(warning, m.Addr, "it has no maxmemory, so it grows until the system kills it",
				"Set maxmemory to about three quarters of the memory that Redis may have, and above what it uses now. "+usePolicy)
		case policy == "noeviction":
			f.add(warning, m.Addr, "its maxmemory-policy is noeviction, so writes fail once it is full", usePolicy)
		case !strings.HasPrefix(policy, "allkeys-"):
			f.add(warning, m.Addr, "its maxmemory-policy is "+policy+", so writes fail once items without an expiry fill it", usePolicy)
		}
	}
}

func checkListpack(masters []Master, f *findings) {
	for _, m := range masters {
		// Before Redis 7 the encoding was the ziplist.
		prefix := "hash-max-listpack-"
		if m.Config[prefix+"value"] == "" {
			prefix = "hash-max-ziplist-"
		}
		value, errValue := strconv.Atoi(m.Config[prefix+"value"])
		entries, errEntries := strconv.Atoi(m.Config[prefix+"entries"])
		switch {
		case errValue != nil || errEntries != nil:
			f.refused(m, "CONFIG GET", fmt.Sprintf("that hash-max-listpack-value is %d or more", minListpackValue))
		case entries < minListpackEntries:
			f.add(warning, m.Addr, fmt.Sprintf("%sentries is %d, so items lose Redis's compact encoding", prefix, entries),
				"Set "+prefix+"entries 128 on every Redis server")
		case value < minListpackValue:
			f.add(warning, m.Addr, fmt.Sprintf("%svalue is %d, so larger items take more memory than they need", prefix, value),
				"Set "+prefix+"value 2048 on every Redis server")
		}
	}
}
