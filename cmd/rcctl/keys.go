package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

func (a *app) keysCommand() *cobra.Command {
	var prefix string
	var escaped, summary bool
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List the keys of a namespace",
		Long: `List the keys in --namespace, or else in the one that --server leads to.
It prints one key on each line, unsorted, and may print a key twice. With -o json,
each line is an object with the key and its ttl_seconds. The key of a Couchbase
collection is followed by a tab and SCOPE.COLLECTION.`,
		Example: `  rcctl keys
  rcctl keys --prefix session: -o json
  rcctl keys --summary`,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if escaped {
				if prefix, err = show.ParseKey(prefix); err != nil {
					return usageError{err}
				}
			}
			if len(prefix) > store.MaxKeyLength {
				return usagef("--prefix is longer than any key, which has at most %d bytes", store.MaxKeyLength)
			}
			if summary {
				return a.summarizeKeys(cmd, prefix)
			}
			config, err := a.clientConfig()
			if err != nil {
				return err
			}
			// Each memcached has keys of its own, but one gateway lists those of all.
			for _, addr := range config.Addrs {
				if gateway, err := a.printKeys(cmd.Context(), addr, &config, prefix); gateway || err != nil {
					return a.explainListing(addr, err)
				}
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "only the keys that start with this `TEXT`")
	cmd.Flags().BoolVarP(&escaped, "escaped", "e", false, `the prefix is written as rcctl prints keys: \xNN is any byte, and \\ a backslash`)
	cmd.Flags().BoolVar(&summary, "summary", false, "list no keys, but ask --admin for the items, bytes, encodings and flags of each prefix")
	return cmd
}

func (a *app) printKeys(ctx context.Context, addr string, config *client.Config, prefix string) (gateway bool, err error) {
	server := memcache.Endpoint{Addr: addr, TLS: config.TLS, User: config.User, Password: config.Password}
	dump, err := server.EachKey(ctx, memcache.DumpOptions{Timeout: config.Timeout, Prefix: prefix}, a.printKey)
	if errors.As(err, new(*net.OpError)) && dump.Count == 0 {
		err = fmt.Errorf("%w. Check --server, and 'rcctl status'", err)
	}
	return dump.Gateway, err
}

func (a *app) printKey(listed memcache.Listed) error {
	if listed.Err != nil {
		return listed.Err
	}
	doc := struct {
		Key        string `json:"key"`
		TTL        int64  `json:"ttl_seconds"`
		Collection string `json:"collection,omitempty"`
	}{show.Key([]byte(listed.Key)), -1, show.Key([]byte(listed.Collection))}
	if !listed.Expires.IsZero() {
		doc.TTL = max(int64(time.Until(listed.Expires).Seconds()), 0)
	}
	return a.printNext(doc, func(w io.Writer) { fmt.Fprintln(w, strings.TrimSuffix(doc.Key+"\t"+doc.Collection, "\t")) })
}

func (a *app) explainListing(addr string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, client.ErrLogin):
		return a.explainItem("", err)
	}
	return fmt.Errorf("cannot list the keys of %s: %w", addr, err)
}
