//go:build clients

package couchbase_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func greet(address, password string) (string, error) {
	cluster, err := gocb.Connect("couchbase://"+address, gocb.ClusterOptions{
		Username: "app", Password: password,
	})
	if err != nil {
		return "", err
	}
	defer cluster.Close(nil)

	bucket := cluster.Bucket("shop")
	if err := bucket.WaitUntilReady(30*time.Second, nil); err != nil {
		return "", err
	}
	items := bucket.DefaultCollection()
	if _, err := items.Upsert("greeting", "hello", &gocb.UpsertOptions{Expiry: time.Hour}); err != nil {
		return "", err
	}
	item, err := items.Get("greeting", nil)
	if err != nil {
		return "", err
	}
	var greeting string
	err = item.Content(&greeting)
	return greeting, err
}

// manual runs the snippet of docs/couchbase.md.
func (c *cluster) manual(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "couchbase.md"))
	must.Succeed(t, err)
	source, err := os.ReadFile("manual_test.go")
	must.Succeed(t, err)
	_, snippet, _ := strings.Cut(string(page), "```go\n")
	snippet, _, _ = strings.Cut(snippet, "```")
	if !strings.HasPrefix(snippet, "func greet(") || !strings.Contains(string(source), snippet) {
		t.Errorf("the page's snippet is not the function greet:\n%s", snippet)
	}
	if got, err := greet(c.gateways[0].Addr, password); got != "hello" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
