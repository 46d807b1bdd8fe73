package importer

import (
	"context"
	"errors"
	"fmt"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

var errMigrating = errors.New("its namespace is migrating, and an import could bring back an item that was deleted meanwhile. " +
	"Use `rcctl migrate copy`, or end the migration first")

// target is where the items go: one destination, or one for each server of a pool.
type target struct {
	servers []*destination
	place   *placement.Placement // nil for one destination
}

// open fails before the source is troubled, if the items cannot be stored.
func (t *target) open(ctx context.Context, config Config, books *ledger) error {
	if len(config.Into.Servers) == 0 {
		_, err := t.add(ctx, config.Destination, config.DryRun)
		return err
	}

	var held int64
	for _, server := range config.Into.Servers {
		one := config.Destination
		one.Addrs = []string{server.Addr}
		items, err := t.add(ctx, one, config.DryRun)
		if err != nil {
			return fmt.Errorf("memcached %s: %w", server.Addr, err)
		}
		held += items
	}
	place, match, err := config.Into.survey(ctx, t.servers[0].server, config.Destination.Timeout, config.Source.Prefix)
	t.place = place
	books.update(func(s *Summary) {
		if s.Into = match; held > 0 && err == nil {
			s.Warnings = append(s.Warnings, fmt.Sprintf("the pool already held %d items, and they stay. "+
				"If they are from before the move, they may be stale: empty the pool, and import again with --placement", held))
		}
	})
	return err
}

// add opens a destination, and returns how many items it says that it holds.
func (t *target) add(ctx context.Context, config client.Config, dryRun bool) (int64, error) {
	d, err := openDestination(ctx, config, dryRun)
	if err != nil {
		return 0, err
	}
	t.servers = append(t.servers, d)
	// The addresses are gateways of one cluster, and some may be down.
	for _, addr := range config.Addrs {
		var figures map[string]int64
		if figures, err = stats(ctx, at(d.server, addr), config.Timeout); figures["migrating"] != 0 {
			return 0, errMigrating
		} else if err == nil {
			return figures["curr_items"], nil
		}
	}
	return 0, err
}

func (t *target) close() {
	for _, d := range t.servers {
		d.close()
	}
}

// store copies a batch and counts it. An error means that the import must stop.
func (t *target) store(ctx context.Context, batch []item, books *ledger) error {
	if t.place == nil {
		return t.servers[0].store(ctx, batch, books)
	}
	parts := make([][]item, len(t.servers))
	for _, it := range batch {
		i := t.place.Place([]byte(it.key))
		parts[i] = append(parts[i], it)
	}
	for i, part := range parts {
		if err := t.servers[i].store(ctx, part, books); err != nil {
			return fmt.Errorf("memcached %s: %w", t.servers[i].server.Addr, err)
		}
	}
	return nil
}
