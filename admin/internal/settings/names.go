package settings

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/redcouch/redcouch/internal/units"
)

// The names of the settings that the control plane sets by itself.
const (
	AuthRequired  = "auth_required"
	ValueEncoding = "value_encoding"
)

// alias is memcached's name for one of our settings, from its command line or
// from `stats settings`.
type alias struct {
	setting string
	// convert, if set, turns a value in memcached's terms into one in ours.
	convert func(string) string
}

func aliases() map[string]alias {
	connections, size, login := alias{"max_connections", nil}, alias{"max_value_size", itemSize}, alias{"auth_required", nil}
	return map[string]alias{
		"maxconns": connections, "conn_limit": connections,
		"item_size_max": size, "max_item_size": size,
		"sasl": login, "enable_sasl": login, "auth_enabled_sasl": login, "auth_enabled_ascii": login,
		"verbosity": {"log_level", verbosity}, "verbose": {"log_level", verbosity},
	}
}

// itemSize keeps 1m from being read as a million bytes.
func itemSize(text string) string {
	if n, ok := units.ParseItemSize(text); ok {
		return strconv.FormatUint(n, 10)
	}
	return text
}

func verbosity(text string) string {
	if n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 8); err == nil {
		return []string{"info", "debug", "trace"}[min(n, 2)]
	}
	return text
}

// elsewhere says what takes the place of a name of memcached's that is no setting
// here, or gives "".
func elsewhere(name string) string {
	switch name {
	case "maxbytes", "limit_maxbytes", "memory_limit", "cache_memlimit":
		return "set maxmemory in Redis, or without Redis start the gateway with --memory"
	case "evictions", "disable_evictions":
		return "set maxmemory-policy in Redis"
	case "num_threads", "threads":
		return "start the gateway with --threads"
	case "tcpport", "port", "inter", "listen", "domain_socket", "unix_socket", "umask", "unix_mask":
		return "start the gateway with --listen, --port, --unix-socket or --unix-mask"
	case "ssl_enabled", "enable_ssl", "ssl_chain_cert", "ssl_key", "ssl_ca_cert", "ssl_verify_mode":
		return "start the gateway with --listen tls:HOST:PORT and the --tls-* flags"
	case "disable_flush_all":
		return "set flush_enabled to false"
	case "disable_dumping":
		return "set dump_enabled to false"
	case "read_buf_mem_limit":
		return "set max_buffered_bytes, with a unit such as MiB"
	case "udpport", "udp_port":
		return "the gateway does not speak UDP"
	case "growth_factor", "slab_growth_factor", "chunk_size", "slab_min_size", "slab_automove", "slab_reassign", "slab_chunk_max",
		"hashpower", "hashpower_init", "hash_algorithm", "lru_crawler", "lru_segmented", "hot_lru_pct", "warm_lru_pct":
		return "the store manages its memory by itself"
	case "cas_enabled", "disable_cas", "binding_protocol", "protocol", "reqs_per_event", "max_reqs_per_event", "tcp_backlog", "listen_backlog", "maxconns_fast":
		return "the gateway has nothing like it to tune"
	}
	return ""
}

// Find looks a setting up in any letter case, by our name or by memcached's.
func Find(name string) (Setting, error) {
	wanted := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(fmt.Sprintf("%.100s", name))), "-", "_")
	other := aliases()[wanted]
	for _, s := range Table() {
		if s.Name != wanted && s.Name != other.setting {
			continue
		}
		if assign := s.assign; other.convert != nil {
			s.assign = func(t *target, text string) (string, error) { return assign(t, other.convert(text)) }
		}
		return s, nil
	}
	if advice := elsewhere(wanted); advice != "" {
		return Setting{}, fmt.Errorf("memcached's %s is not a setting here: %s", wanted, advice)
	}
	if near := nearMisses(wanted); near != nil {
		return Setting{}, fmt.Errorf("unknown setting %.100q; did you mean %s?", name, strings.Join(near, " or "))
	}
	return Setting{}, fmt.Errorf("unknown setting %.100q; `rcctl config get` lists them all", name)
}

// nearMisses returns the settings whose names hold wanted, or else the one that
// is a slip or two of the finger away. A guess from further off would send an
// operator to change the wrong thing.
func nearMisses(wanted string) (near []string) {
	meant := map[string]string{}
	for _, s := range Table() {
		if meant[s.Name] = s.Name; len(wanted) > 3 && strings.Contains(s.Name, wanted) {
			near = append(near, s.Name)
		}
	}
	for name, a := range aliases() {
		meant[name] = a.setting
	}
	distance := func(name string) int { return levenshtein.ComputeDistance(wanted, name) }
	nearest := slices.MinFunc(slices.Sorted(maps.Keys(meant)), func(a, b string) int { return distance(a) - distance(b) })
	if near == nil && distance(nearest) <= min(2, len(wanted)/4) {
		return []string{meant[nearest]}
	}
	return near
}

// Names lists the settings: all, or only those that a namespace may have.
func Names(perNamespace bool) (names []string) {
	for _, s := range Table() {
		if s.PerNamespace || !perNamespace {
			names = append(names, s.Name)
		}
	}
	return names
}
