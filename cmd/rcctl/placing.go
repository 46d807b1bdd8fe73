package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/textfile"
)

// placingFlags say how the clients of a pool choose a server.
type placingFlags struct{ placements, strips []string }

func (f *placingFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.placements, "placement", nil,
		"how the pool's clients choose a server, as `[PREFIX=]NAME`, such as dalli; repeat it for each group of keys (default: worked out from the keys)")
	cmd.Flags().StringArrayVar(&f.strips, "strip-prefix", nil, "a `PREFIX` that those clients leave out of a key's hash; repeatable (default: found from the keys)")
	completeFlag(cmd, "placement", oneOf(placement.Usual()...))
}

// readTwemproxy returns the URL and the placement of the pool that FILE[:POOL] names.
func readTwemproxy(spec string) (url, scheme string, _ error) {
	path, name := spec, ""
	if at := strings.LastIndexByte(spec, ':'); at >= 0 {
		if _, err := os.Stat(spec); err != nil {
			path, name = spec[:at], spec[at+1:]
		}
	}
	config, err := textfile.ReadFile(path)
	if err != nil {
		return "", "", usagef("--twemproxy: %v", err)
	}
	list, found, err := placement.ReadTwemproxy(config, name)
	if err != nil {
		return "", "", usagef("--twemproxy %s: %v", path, err)
	}
	return migrate.Pool{Servers: list}.String(), string(found), nil
}
