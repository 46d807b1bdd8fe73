package main

import (
	"context"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/memcache"
)

// itemFacts is what the meta protocol's me command says of an item.
type itemFacts struct {
	Key     string `json:"key"`
	Size    int64  `json:"size"`        // with the key, and memcached adds its overhead
	TTL     int64  `json:"ttl_seconds"` // -1 for never
	Idle    int64  `json:"idle_seconds"`
	Fetched bool   `json:"fetched"`
	CAS     uint64 `json:"cas"`
	// Only a gateway tells these, and the last two only of an item in Redis.
	Flags    *uint32 `json:"flags"`
	Encoding string  `json:"encoding"`
	RedisKey string  `json:"redis_key"`
}

func (a *app) inspectCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:     "inspect KEY",
		Short:   "Describe an item without fetching its value",
		Long:    "Describe an item without fetching its value. It does not count as a read.",
		Example: "  rcctl inspect greeting",
	}, func(ctx context.Context, c *client.Client, key string, _ []string) error {
		fields, err := c.Inspect(ctx, key)
		if err != nil {
			return err
		}
		f := itemFacts{Key: show.Key([]byte(key)), Fetched: fields["fetch"] == "yes"}
		if _, err := fmt.Sscan(strings.Join([]string{fields["size"], fields["exp"], fields["la"], fields["cas"]}, " "), &f.Size, &f.TTL, &f.Idle, &f.CAS); err != nil {
			return fmt.Errorf("%s does not describe items as memcached does: %v", a.server.address, fields)
		}
		if err := a.askWhere(ctx, key, &f); err != nil {
			return err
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
		if f.Flags != nil {
			t.Row("Flags:", fmt.Sprint(*f.Flags))
		}
		if f.RedisKey != "" {
			t.Row("Encoding:", f.Encoding)
			t.Row("Redis key:", f.RedisKey)
		}
		return a.print(f, t.Print)
	})
}

// askWhere adds what a gateway tells in its stats of one item. Other servers answer ERROR.
func (a *app) askWhere(ctx context.Context, key string, f *itemFacts) error {
	config, err := a.clientConfig()
	if err != nil {
		return err
	}
	var c *memcache.Conn
	for i := 0; c == nil && i < len(config.Addrs); i++ {
		server := memcache.Endpoint{Addr: config.Addrs[i], TLS: config.TLS, User: config.User, Password: config.Password}
		c, err = server.Connect(ctx, memcache.Options{Timeout: config.Timeout})
	}
	if err != nil {
		return err
	}
	defer c.Close()
	return c.During(ctx, func() error {
		line, err := c.Ask(fmt.Sprintf("stats item:%x", key))
		for ; err == nil && strings.HasPrefix(line, "STAT "); line, err = c.Line() {
			switch name, value, _ := strings.Cut(strings.TrimPrefix(line, "STAT "), " "); name {
			case "flags":
				flags, _ := strconv.ParseUint(value, 10, 32)
				f.Flags = new(uint32(flags))
			case "encoding":
				f.Encoding = value
			case "redis_key":
				redisKey, _ := hex.DecodeString(value)
				f.RedisKey = show.Key(redisKey)
			}
		}
		if err == nil && strings.HasPrefix(line, "SERVER_ERROR") {
			return fmt.Errorf("%s answers %.200q", a.server.address, line)
		}
		return err
	})
}
