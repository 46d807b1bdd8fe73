package etcd

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// The alarms of etcd. Each makes it refuse changes.
const (
	NoSpace = "NOSPACE"
	Corrupt = "CORRUPT"
)

var alarmInStatus = regexp.MustCompile(`alarm: *(\w+)`)

// Alarms lists those that are raised, sorted.
func (c *Conn) Alarms(ctx context.Context, limit time.Duration) ([]string, error) {
	raised, err := Call(ctx, c, limit, Stagger, alarms)
	slices.Sort(raised)
	return slices.Compact(raised), err
}

// alarms prefers a member's status, since a list of alarms is a write to every
// member's log. Some versions of etcd give the status to root alone.
func alarms(ctx context.Context, client *clientv3.Client) (raised []string, _ error) {
	status, err := client.Status(ctx, "")
	if errors.Is(err, rpctypes.ErrPermissionDenied) {
		list, err := client.AlarmList(ctx)
		if err != nil {
			return nil, err
		}
		for _, alarm := range list.Alarms {
			raised = append(raised, alarm.Alarm.String())
		}
		return raised, nil
	}
	if err != nil {
		return nil, err
	}
	for _, text := range status.Errors {
		if match := alarmInStatus.FindStringSubmatch(text); match != nil {
			raised = append(raised, match[1])
		}
	}
	return raised, nil
}

// Failing reads key through every one of several endpoints, and returns why those
// that cannot take a change cannot, by endpoint. A member's status would not do:
// one that hears its leader but cannot reach it calls itself well.
func (c *Conn) Failing(ctx context.Context, key string) map[string]error {
	if len(c.remote.Endpoints) < 2 {
		return nil
	}
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), Timeout)
	defer cancel()
	read := func(ctx context.Context, client *clientv3.Client) (*clientv3.TxnResponse, error) {
		// etcd's client would repeat a plain Get until ctx ends.
		return client.Txn(ctx).Then(clientv3.OpGet(key, clientv3.WithCountOnly())).Commit()
	}
	replies, errs := make([]*clientv3.TxnResponse, len(c.links)), make([]error, len(c.links))
	var asking sync.WaitGroup
	for i, l := range c.links {
		asking.Go(func() { replies[i], errs[i] = attempt(ctx, l, read) })
	}
	asking.Wait()
	failing := map[string]error{}
	ours := replies[slices.Index(c.links, c.current.Load())]
	for i, l := range c.links {
		if ours != nil && replies[i] != nil && replies[i].Header.ClusterId != ours.Header.ClusterId {
			failing[l.endpoint] = errors.New("it belongs to another etcd cluster, as after a restore of one member alone")
		}
		// One that refuses the token has answered, and has a leader.
		if errs[i] != nil && transient(errs[i]) {
			failing[l.endpoint] = silence(l)
		}
	}
	return failing
}
