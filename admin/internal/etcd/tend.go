package etcd

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/etcdserver"

	"github.com/redcouch/redcouch/internal/pause"
)

const (
	tendEvery = time.Second
	// tendAgainAfter follows an attempt that left etcd crowded, since each one
	// rewrites the whole file.
	tendAgainAfter = time.Minute
)

// tend does for an embedded etcd what an operator does for another, until ctx
// ends. Old revisions fill etcd's file, and once it has reached the quota, etcd
// refuses changes until its alarm is lifted, also after a restart.
func tend(ctx context.Context, server *etcdserver.EtcdServer, quota int64, log hclog.Logger) {
	crowded := func() bool { return server.Backend().Size() > quota/4*3 }
	for wait := time.Duration(0); pause.For(ctx, wait); {
		wait = tendEvery
		alarms := slices.DeleteFunc(slices.Clone(server.Alarms()), func(a *pb.AlarmMember) bool { return a.Alarm != pb.AlarmType_NOSPACE })
		if len(alarms) == 0 && !crowded() {
			continue
		}
		before := server.Backend().Size()
		if err := makeRoom(ctx, server, quota, alarms); err == nil {
			log.Warn("embedded etcd was filling up, and has dropped its old revisions", "bytes_before", before, "bytes", server.Backend().Size())
		} else if ctx.Err() == nil {
			log.Error("embedded etcd is filling up, and cannot make room", "error", err)
			wait = tendAgainAfter
		}
	}
}

func makeRoom(ctx context.Context, server *etcdserver.EtcdServer, quota int64, alarms []*pb.AlarmMember) error {
	if revision := server.KV().Rev(); revision > server.KV().FirstRev() {
		if _, err := server.Compact(ctx, &pb.CompactionRequest{Revision: revision, Physical: true}); err != nil {
			return err
		}
	}
	if err := server.Defragment(); err != nil {
		return err
	}
	for _, alarm := range alarms {
		if _, err := server.Alarm(ctx, &pb.AlarmRequest{Action: pb.AlarmRequest_DEACTIVATE, MemberID: alarm.MemberID, Alarm: alarm.Alarm}); err != nil {
			return err
		}
	}
	if size := server.Backend().Size(); size > quota/4*3 {
		return fmt.Errorf("its keys take %d of %d bytes; delete users, or move to --etcd", size, quota)
	}
	return nil
}
