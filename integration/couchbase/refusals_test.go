//go:build clients

package couchbase_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

// Each call must end with its own error. One that the SDK retried would end with a timeout.
func (c *cluster) unsupported(t *testing.T) {
	sdk := c.connect(t, "app", password)
	bucket := open(t, sdk, "shop")
	items := bucket.DefaultCollection()
	must.Succeed(t, errOf(items.Upsert("u", tea, nil)))

	upsert := func(options gocb.UpsertOptions) error { return errOf(items.Upsert("u", coffee, &options)) }
	for name, call := range map[string]struct{ want, got error }{
		"query":      {gocb.ErrServiceNotAvailable, errOf(sdk.Query("SELECT 1", nil))},
		"analytics":  {gocb.ErrServiceNotAvailable, errOf(sdk.AnalyticsQuery("SELECT 1", nil))},
		"view":       {gocb.ErrServiceNotAvailable, errOf(bucket.ViewQuery("design", "view", nil))},
		"durability": {gocb.ErrFeatureNotAvailable, upsert(gocb.UpsertOptions{DurabilityLevel: gocb.DurabilityLevelMajority})},
		"macro": {gocb.ErrUnsupportedOperation, errOf(items.MutateIn("u", []gocb.MutateInSpec{
			gocb.UpsertSpec("cas", gocb.MutationMacroCAS, &gocb.UpsertSpecOptions{IsXattr: true}),
		}, nil))},
		"replicas": {gocb.ErrDurabilityImpossible, errOf(items.Upsert("v", tea, &gocb.UpsertOptions{ReplicateTo: 1}))},
		"scan":     {gocb.ErrFeatureNotAvailable, scanError(items)},
	} {
		t.Run(name, func(t *testing.T) { fails(t, call.want, call.got) })
	}
	if _, err := sdk.Buckets().GetAllBuckets(nil); err == nil || errors.Is(err, gocb.ErrTimeout) {
		t.Errorf("management: got %v", err)
	}
	// No answer makes the SDK stop asking whether the write is on disk.
	fails(t, gocb.ErrTimeout, errOf(items.Upsert("v", tea, &gocb.UpsertOptions{PersistTo: 1, Timeout: 500 * time.Millisecond})))

	// Until it has the map, the SDK cannot know, and sends the level along.
	early := c.connect(t, "app", password).Bucket("shop").DefaultCollection()
	_, err := early.Upsert("u", coffee, &gocb.UpsertOptions{DurabilityLevel: gocb.DurabilityLevelMajority})
	if !errors.Is(err, gocb.ErrUnsupportedOperation) && !errors.Is(err, gocb.ErrFeatureNotAvailable) {
		t.Errorf("a durable write before the bucket is ready: got %v", err)
	}
	holds(t, items, "u", tea)
}

// scanError is how a scan ends. The SDK scans in the background, and reports an
// early refusal from Scan or from its result, whichever is ready first.
func scanError(items *gocb.Collection) error {
	result, err := items.Scan(gocb.RangeScan{}, nil)
	if err != nil {
		return err
	}
	return result.Close()
}

func (c *cluster) access(t *testing.T) {
	for name, login := range map[string]struct{ user, password, bucket string }{
		"wrong password": {"app", "wrong", "shop"},
		"unknown user":   {"nobody", password, "shop"},
		"denied bucket":  {"reader", password, "default"},
	} {
		t.Run(name, func(t *testing.T) {
			bucket := c.connect(t, login.user, login.password).Bucket(login.bucket)
			// By default the SDK tries a refused login again until its timeout, with any server.
			err := bucket.WaitUntilReady(harness.Patience, &gocb.WaitUntilReadyOptions{RetryStrategy: noRetry{}})
			fails(t, gocb.ErrAuthenticationFailure, err)
		})
	}

	t.Run("read-only user", func(t *testing.T) {
		must.Succeed(t, errOf(c.shop(t).Upsert("r", tea, nil)))
		items := open(t, c.connect(t, "reader", password), "shop").DefaultCollection()
		fails(t, gocb.ErrAuthenticationFailure, errOf(items.Upsert("r", coffee, nil)))
		fails(t, gocb.ErrAuthenticationFailure, errOf(items.GetAndLock("r", time.Second, nil)))
		fails(t, gocb.ErrAuthenticationFailure, errOf(items.GetAndTouch("r", time.Second, nil)))
		holds(t, items, "r", tea)
	})

	for _, mechanism := range []gocb.SaslMechanism{
		gocb.PlainSaslMechanism, gocb.ScramSha1SaslMechanism, gocb.ScramSha256SaslMechanism, gocb.ScramSha512SaslMechanism,
	} {
		t.Run(string(mechanism), func(t *testing.T) {
			sdk := connect(t, "couchbase://"+c.gateways[1].Addr, gocb.ClusterOptions{
				Username: "app", Password: password,
				SecurityConfig: gocb.SecurityConfig{AllowedSaslMechanisms: []gocb.SaslMechanism{mechanism}},
			})
			holds(t, open(t, sdk, "shop").DefaultCollection(), "r", tea)
		})
	}
}

// The third gateway has no TLS listener, so this client's map must leave it out.
func (c *cluster) overTLS(t *testing.T) {
	sdk := connect(t, "couchbases://"+c.tlsAddr, gocb.ClusterOptions{
		Username: "app", Password: password, SecurityConfig: gocb.SecurityConfig{TLSRootCAs: c.ca.Pool},
	})
	must.Succeed(t, sdk.WaitUntilReady(harness.Patience, nil))
	items := open(t, sdk, "shop").DefaultCollection()
	for _, key := range strings.Split("abcdefghijklmnopqrstuvwxyz", "") {
		must.Succeed(t, errOf(items.Upsert("tls-"+key, key, nil)))
	}
}

// One connection meets every refusal, and still logs in and works.
func (c *cluster) badInput(t *testing.T) {
	conn := packet.Dial(t, c.gateways[0].Addr)
	conn.Expect(4, P{Opcode: packet.Hello, Value: "odd"})
	conn.Expect(0, P{Opcode: packet.Hello, Value: packet.Numbers[uint16](7, 8)})
	conn.Expect(0x20, P{Opcode: packet.SelectBucket, Key: "shop"})
	conn.Expect(0x20, P{Opcode: packet.SASLStep, Key: "SCRAM-SHA512", Value: "c=biws,r=x,p=x"})
	conn.Expect(0x20, P{Opcode: packet.SASLAuth, Key: "SCRAM-SHA512", Value: "n,,n=\xff,"})
	conn.Expect(0x21, P{Opcode: packet.SASLAuth, Key: "SCRAM-SHA512", Value: "n,,n=app,r=nonce"})
	conn.Expect(0x20, P{Opcode: packet.SASLStep, Key: "SCRAM-SHA512", Value: "c=biws,r=,p=!"})
	conn.Expect(0x20, P{Opcode: packet.Get, Key: "k"})

	conn.Login("app", password)
	conn.Expect(0x24, P{Opcode: packet.SelectBucket, Key: "shop:*"})
	conn.Expect(0, P{Opcode: packet.SelectBucket, Key: "shop"})
	conn.Expect(4, P{Opcode: packet.Lookup, Key: "k", Value: "\xc5\x04\xff\xff"})
	conn.Expect(0, P{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0), Value: "v"})
}
