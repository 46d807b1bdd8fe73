package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

// itemFacts is what the meta protocol's me command says of an item.
type itemFacts struct {
	Key     string `json:"key"`
	Size    int64  `json:"size"`        // with the key, and memcached adds its overhead
	TTL     int64  `json:"ttl_seconds"` // -1 for never
	Idle    int64  `json:"idle_seconds"`
	Fetched bool   `json:"fetched"`
	CAS     uint64 `json:"cas"`
}

func (a *app) inspectCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:     "inspect KEY",
		Short:   "Describe an item without fetching its value",
		Long:    "Describe an item without fetching its value. It does not count as a read.",
		Example: "  rcctl inspect greeting",
		Args:    exactArgs("KEY"),
	}, func(ctx context.Context, c *client.Client, key string, _ []string) error {
		fields, err := c.Inspect(ctx, key)
		if err != nil {
			return err
		}
		f := itemFacts{Key: show.Key([]byte(key)), Fetched: fields["fetch"] == "yes"}
		if _, err := fmt.Sscan(strings.Join([]string{fields["size"], fields["exp"], fields["la"], fields["cas"]}, " "), &f.Size, &f.TTL, &f.Idle, &f.CAS); err != nil {
			return fmt.Errorf("%s does not describe items as memcached does: %v", a.server.address, fields)
		}
		expires := "never"
		if f.TTL != -1 {
			expires = "in " + show.Age(time.Duration(f.TTL)*time.Second)
		}
		t := show.NewTable()
		t.Row("Key:", f.Key)
		t.Row("Size:", show.Count(f.Size, "byte")+", with the key")
		t.Row("Expires:", expires)
		t.Row("Idle:", show.Age(time.Duration(f.Idle)*time.Second))
		t.Row("Fetched:", show.YesNo(f.Fetched))
		t.Row("CAS:", fmt.Sprint(f.CAS))
		return a.print(f, t.Print)
	})
}
