package gateway_test

import (
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestAddOnKvrocksSparesAHash(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, server.URL())}).Dial().Set("lock", "held")

	mock := harness.StartMock(t, server, harness.Quirks{LikeKvrocks: true})
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, mock.URL()), NeedLocks: func(string) {}})
	s.Set(func(s *gateway.Settings) { s.Encoding = store.Compact })
	c := s.Dial()
	c.Expect("add lock 0 0 4\r\nmine\r\nadd free 0 0 4\r\nmine\r\n", "NOT_STORED\r\nSTORED\r\n")
	c.Has("lock", "held")
}
