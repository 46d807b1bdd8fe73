package admin

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

const longestOverlap = 365 * 24 * time.Hour

func (s *service) CreateUser(ctx context.Context, request *adminv1.CreateUserRequest) (*adminv1.CreateUserResponse, error) {
	login, err := newUser(request)
	if err != nil {
		return nil, invalid(err)
	}
	now := time.Now().UTC()
	u := cluster.User{User: login, Created: now, PasswordSet: now}
	change, err := s.agent.CreateUser(ctx, u)
	missed, err := s.conclude(ctx, change, err, "user add", rightsOf(u.User)...)
	return &adminv1.CreateUserResponse{User: describeUser(u), Warnings: missed.warnings}, err
}

func newUser(request *adminv1.CreateUserRequest) (gateway.User, error) {
	u := gateway.User{Name: request.Name, Namespaces: []string{store.DefaultNamespace}}
	if err := checkName(u.Name); err != nil {
		return u, err
	}
	u, err := withRights(u, &adminv1.UpdateUserRequest{Role: request.Role, MayFlush: &request.MayFlush, Namespaces: request.Namespaces})
	if err != nil {
		return u, err
	}
	return u.WithPassword(request.Password, 0)
}

func (s *service) SetPassword(ctx context.Context, request *adminv1.SetPasswordRequest) (*adminv1.SetPasswordResponse, error) {
	if err := checkName(request.Name); err != nil {
		return nil, invalid(err)
	}
	overlap, err := checkDuration("overlap", request.Overlap, 0, longestOverlap)
	if err != nil {
		return nil, err
	}
	u, change, err := s.agent.UpdateUser(ctx, request.Name, func(u cluster.User) (cluster.User, error) {
		login, err := u.WithPassword(request.Password, overlap)
		if err != nil {
			return u, invalid(err)
		}
		u.User, u.PasswordSet = login, time.Now().UTC()
		return u, nil
	})
	missed, err := s.conclude(ctx, change, err, "user passwd", "user", request.Name, "overlap", overlap.String())
	return &adminv1.SetPasswordResponse{User: describeUser(u), Warnings: missed.warnings, Unconfirmed: missed.names}, err
}

func (s *service) ListUsers(ctx context.Context, _ *adminv1.ListUsersRequest) (*adminv1.ListUsersResponse, error) {
	users, err := s.agent.Users(ctx)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.ListUsersResponse{}
	for _, u := range users {
		reply.Users = append(reply.Users, describeUser(u))
	}
	return reply, nil
}

func (s *service) DeleteUser(ctx context.Context, request *adminv1.DeleteUserRequest) (*adminv1.DeleteUserResponse, error) {
	if err := checkName(request.Name); err != nil {
		return nil, invalid(err)
	}
	change, err := s.agent.DeleteUser(ctx, request.Name)
	missed, err := s.conclude(ctx, change, err, "user delete", "user", request.Name)
	return &adminv1.DeleteUserResponse{Warnings: missed.warnings, Unconfirmed: missed.names}, err
}

func describeUser(u cluster.User) *adminv1.User {
	described := &adminv1.User{
		Name: u.Name, Role: adminv1.Role_ROLE_READ_WRITE, MayFlush: u.MayFlush, Namespaces: u.Namespaces,
		CreateTime: timestamppb.New(u.Created), PasswordTime: timestamppb.New(u.PasswordSet),
	}
	if u.ReadOnly {
		described.Role = adminv1.Role_ROLE_READ_ONLY
	}
	end := time.Now()
	for _, c := range u.Credentials {
		if c.Expires.After(end) {
			end, described.OverlapEndTime = c.Expires, timestamppb.New(c.Expires)
		}
	}
	return described
}
