package placement

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/redcouch/redcouch/internal/address"
)

// twemproxyPool is the part of a pool in twemproxy's configuration that places keys.
type twemproxyPool struct {
	Hash         string   `yaml:"hash"`
	HashTag      string   `yaml:"hash_tag"`
	Distribution string   `yaml:"distribution"`
	Redis        bool     `yaml:"redis"`
	Servers      []string `yaml:"servers"`
}

// ReadTwemproxy returns the servers and the scheme of a pool in twemproxy's
// configuration. The name may be empty if it has only one memcached pool.
func ReadTwemproxy(config, name string) (list []Server, _ Scheme, _ error) {
	var pools map[string]twemproxyPool
	if err := yaml.Unmarshal([]byte(config), &pools); err != nil {
		return nil, "", fmt.Errorf("it is no configuration of twemproxy: %w", err)
	}
	maps.DeleteFunc(pools, func(_ string, p twemproxyPool) bool { return p.Redis })
	names := slices.Sorted(maps.Keys(pools))
	if name == "" && len(names) == 1 {
		name = names[0]
	}
	pool, found := pools[name]
	switch {
	case len(names) == 0:
		return nil, "", errors.New("it has no memcached pool")
	case !found:
		return nil, "", fmt.Errorf("choose one of its memcached pools %q, as FILE:POOL", names)
	}
	for _, entry := range pool.Servers {
		server, err := twemproxyServer(entry)
		if err != nil {
			return nil, "", err
		}
		list = append(list, server)
	}
	scheme, err := pool.scheme()
	return list, scheme, cmp.Or(err, checkServers(list))
}

func (p twemproxyPool) scheme() (Scheme, error) {
	distribution := cmp.Or(p.Distribution, "ketama")
	scheme := Scheme("twemproxy-" + distribution)
	if p.Hash != "" && p.Hash != "fnv1a_64" {
		scheme += "-" + Scheme(p.Hash)
	}
	switch {
	case distribution != "ketama" && distribution != "modula":
		return "", fmt.Errorf("its distribution is %.40q, and only ketama and modula give each key one server", distribution)
	case !slices.ContainsFunc(schemes(), func(s declared) bool { return s.name == scheme }):
		return "", fmt.Errorf("its hash %.40q is none of twemproxy's", p.Hash)
	case p.HashTag == "":
		return scheme, nil
	case len(p.HashTag) != 2:
		return "", fmt.Errorf("its hash_tag %.40q is not two characters", p.HashTag)
	}
	return scheme + "+" + Scheme(p.HashTag), nil
}

var twemproxyEntry = regexp.MustCompile(`^(?:(/[^\s,*=]+)|([^\s,*=@/]+):(\d+)):(\d+)(?: ([^\s,]+))?$`)

func twemproxyServer(entry string) (Server, error) {
	parts := twemproxyEntry.FindStringSubmatch(entry)
	if parts == nil {
		return Server{}, fmt.Errorf("its server %.100q is not HOST:PORT:WEIGHT [NAME] or /PATH:WEIGHT [NAME]", entry)
	}
	path, host, port, weight, name := parts[1], parts[2], parts[3], parts[4], parts[5]
	addr := host + ":" + port
	switch {
	case strings.HasSuffix(name, usualPort):
		name += usualPort // The schemes cut the port off once, and twemproxy hashes a name whole.
	case name == "" && path != "":
		name = path + ":"
	}
	if path != "" {
		addr = address.UnixPrefix + path
	} else if strings.Contains(host, ":") && host[0] != '[' {
		addr, name = "["+host+"]:"+port, cmp.Or(name, addr)
	}
	server, err := CutOptions(addr + "*" + weight)
	server.Name = name
	return server, err
}
