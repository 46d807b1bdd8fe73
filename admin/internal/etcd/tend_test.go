package etcd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

const testQuota = 2 << 20

func embedded(t *testing.T, dir string) *Conn {
	t.Helper()
	c, err := embedWithin(dir, testQuota, hclog.NewNullLogger())
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func do(t *testing.T, c *Conn, op clientv3.Op) (clientv3.OpResponse, error) {
	return Call(t.Context(), c, harness.Patience, Stagger, func(ctx context.Context, client *clientv3.Client) (clientv3.OpResponse, error) {
		return client.Do(ctx, op)
	})
}

func awaitHealed(t *testing.T, c *Conn) {
	t.Helper()
	harness.Eventually(t, "etcd to take a change", func() error {
		if raised, err := c.Alarms(t.Context(), Timeout); err != nil || len(raised) > 0 {
			return fmt.Errorf("alarms %v: %w", raised, err)
		}
		_, err := do(t, c, clientv3.OpPut("small", "v"))
		return err
	})
	if reply, err := do(t, c, clientv3.OpGet("kept", clientv3.WithCountOnly())); err != nil || reply.Get().Count != 1 {
		t.Fatalf("a key was lost: %v", err)
	}
}

func TestFullEmbeddedEtcdHeals(t *testing.T) {
	dir := t.TempDir()
	c := embedded(t, dir)
	defer func() { c.Close() }()
	if _, err := do(t, c, clientv3.OpPut("kept", "v")); err != nil {
		t.Fatal(err)
	}
	fill := func(key func(i int) string) {
		t.Helper()
		i := 0
		harness.Eventually(t, "etcd to be full", func() error {
			i++
			if _, err := do(t, c, clientv3.OpPut(key(i), strings.Repeat("v", 400<<10))); !errors.Is(err, rpctypes.ErrNoSpace) {
				return fmt.Errorf("a write gave %w", err)
			}
			return nil
		})
	}

	t.Log("old revisions fill it")
	fill(func(int) string { return "same" })
	awaitHealed(t, c)

	t.Log("it is stopped while full, and the keys that filled it are gone")
	fill(func(i int) string { return fmt.Sprint("filler/", i) })
	if _, err := do(t, c, clientv3.OpDelete("filler/", clientv3.WithPrefix())); err != nil {
		t.Fatal(err)
	}
	c.Close()
	c = embedded(t, dir)
	awaitHealed(t, c)
}
