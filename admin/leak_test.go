package admin

import (
	"context"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAStoppedNodeLeavesNoGoroutine(t *testing.T) {
	for name, endpoints := range map[string][]string{"embedded etcd": nil, "shared etcd": {harness.StartEtcd(t).Addr}} {
		t.Run(name, func(t *testing.T) {
			store, _ := gatewaytest.Redis(t)
			started, stopped := make(chan struct{}), make(chan error, 1)
			config := Config{
				Backends: []Backend{{Store: store}}, Listen: []string{harness.Addr(t)}, HTTP: harness.Addr(t), API: API{Address: harness.Addr(t)},
				Etcd: Etcd{Endpoints: endpoints}, DataDir: harness.Dir(t), DrainTimeout: 10 * time.Millisecond,
				Started: func(*gateway.Gateway) { close(started) },
			}
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			go func() { stopped <- Run(ctx, config) }()
			select {
			case <-started:
			case err := <-stopped:
				t.Fatal(err)
			}

			// A client and an operator are both still connected at the stop.
			gatewaytest.Dial(t, config.Listen[0]).Set("k", "v")
			operator, err := grpc.NewClient(config.API.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
			if err != nil {
				t.Fatal(err)
			}
			defer operator.Close()
			if _, err := adminv1.NewAdminServiceClient(operator).GetStatus(ctx, new(adminv1.GetStatusRequest)); err != nil {
				t.Error(err)
			}
			stop()
			if err := <-stopped; err != nil {
				t.Error(err)
			}
		})
	}
}
