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

// nearlyFull is the share of maxmemory that leaves an operator time to act.
const nearlyFull = 0.8

// refused says that a check could not be made, which is not the same as passed.
func (f *findings) refused(m Master, command, what string) {
	f.add(note, m.Addr, "not checked, since the server refuses "+command,
		fmt.Sprintf("Allow the gateway's Redis user %s, or make sure yourself %s", command, what))
}

func checkReplicas(masters []Master, f *findings) {
	for _, m := range masters {
		switch {
		case m.Info == nil:
			f.refused(m, "INFO", "that each master has a replica")
		case m.Info["role"] == "master" && len(m.Info.Replicas()) == 0:
			f.add(warning, m.Addr, "this master has no replica in sync, so its keys fail for as long as it is down",
				"Give each master a replica on another machine, under Redis Cluster or Sentinel")
		}
	}
}

// checkEviction accepts a Redis that evicts nothing, as one for sessions should.
func checkEviction(masters []Master, f *findings) {
	const usePolicy = "If its items may be evicted, set maxmemory-policy allkeys-lru on every Redis server"
	for _, m := range masters {
		policy, limit := m.Info["maxmemory_policy"], m.figure("maxmemory")
		kept := m.figure("used_memory") - m.figure("mem_not_counted_for_evict")
		if strings.HasPrefix(policy, "volatile-") {
			kept *= m.shareWithoutExpiry()
		}
		switch {
		case policy == "":
			f.refused(m, "INFO", "that maxmemory is set, and that a full Redis does what you want")
		case limit == 0:
			f.add(warning, m.Addr, "it has no maxmemory, so it grows until the system kills it",
				"Set maxmemory to about three quarters of the memory that Redis may have, and above what it uses now. "+usePolicy)
		case strings.HasPrefix(policy, "allkeys-"):
		case kept >= nearlyFull*limit:
			f.add(warning, m.Addr, fmt.Sprintf("it is %.0f%% full, with items that its maxmemory-policy %s does not evict, and writes fail at 100%%", min(100*kept/limit, 100), policy),
				"Raise maxmemory if the machine has the room, or add a shard. "+usePolicy)
		default:
			f.add(note, m.Addr, "its maxmemory-policy is "+policy+", so writes fail once it is full of items that it may not evict", usePolicy)
		}
	}
}

// figure is 0 for one that INFO lacks.
func (m Master) figure(name string) float64 {
	n, _ := strconv.ParseFloat(m.Info[name], 64)
	return n
}

func (m Master) shareWithoutExpiry() float64 {
	var all, expiring float64
	for name, line := range m.Info {
		var keys, expires float64
		if _, err := fmt.Sscanf(line, "keys=%f,expires=%f", &keys, &expires); err == nil && strings.HasPrefix(name, "db") {
			all, expiring = all+keys, expiring+expires
		}
	}
	return (all - expiring) / max(all, 1)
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
