package admin

import (
	"context"
	"crypto/tls"
	"errors"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/doctor"
	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// surveyTimeout leaves time to look at the items after a probe that was retried.
const surveyTimeout = 5 * time.Second

func (s *service) Diagnose(ctx context.Context, request *adminv1.DiagnoseRequest) (*adminv1.DiagnoseResponse, error) {
	q := question[doctor.Node]{local: s.diagnoseSelf, remote: diagnosePeer}
	if request.Node != "" {
		own, err := askNamed(ctx, s, request.Node, q)
		return own.Report, err
	}

	// Each of these may have to wait for something silent.
	var facts doctor.Cluster
	var gathering errgroup.Group
	gathering.Go(func() (err error) {
		facts.Status, err = s.GetStatus(ctx, &adminv1.GetStatusRequest{})
		return err
	})
	gathering.Go(func() error {
		ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
		defer cancel()
		facts.Backends = backend.Map(s.backends, func(b *backend.Backend) doctor.Backend {
			return doctor.Survey(ctx, b, s.settingsOf(b.Name).Settings)
		})
		return nil
	})
	gathering.Go(func() error {
		facts.FailingEtcd = s.agent.FailingMembers(ctx)
		return nil
	})
	for _, a := range ask(ctx, s, s.roster(ctx).Nodes, q) {
		if a.reply.Name = a.node.Name; a.err != nil {
			a.reply.Err = errors.New(silence(a.err))
		}
		facts.Nodes = append(facts.Nodes, a.reply)
	}
	if err := gathering.Wait(); err != nil {
		return nil, err
	}
	report := facts.Examine()
	report.Time = timestamppb.Now()
	return report, nil
}

func diagnosePeer(ctx context.Context, peer adminv1.AdminServiceClient, name string) (doctor.Node, error) {
	asked := time.Now()
	report, err := peer.Diagnose(ctx, &adminv1.DiagnoseRequest{Node: name})
	return doctor.Node{Report: report, Clock: doctor.ReadClock(asked, report.GetTime().AsTime(), time.Now())}, err
}

func (s *service) diagnoseSelf(context.Context) (doctor.Node, error) {
	snapshot := s.agent.Snapshot()
	if snapshot == nil {
		return doctor.Node{}, status.Error(codes.FailedPrecondition, "it has no settings yet")
	}
	settings := s.settingsIn(snapshot)
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return doctor.Node{}, err
	}
	process := doctor.Process{
		Name: s.identity.Name, MaxConnections: settings.MaxConnections, DescriptorLimit: files.Cur,
		AuthRequired: func(namespace string) bool { return s.settingsOf(namespace).AuthRequired },
		Certificates: s.certificateEnds(),
	}
	for _, b := range s.backends.All() {
		if b.Redis != nil {
			process.Strays = append(process.Strays, b.Redis.Strays()...)
		}
	}
	// A client certificate is as good as a login.
	certified := s.config.TLS != nil && s.config.TLS.ClientAuth == tls.RequireAndVerifyClientCert
	for _, text := range s.config.Listen {
		if l, _ := address.ParseListener(text); !certified || !l.TLS {
			process.OpenListeners = append(process.OpenListeners, text)
		}
	}
	report := process.Examine()
	report.Time = timestamppb.Now()
	return doctor.Node{Report: report}, nil
}
