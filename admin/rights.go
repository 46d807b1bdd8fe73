package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

const mostNamespaces = 256

func (s *service) UpdateUser(ctx context.Context, request *adminv1.UpdateUserRequest) (*adminv1.UpdateUserResponse, error) {
	if err := checkName(request.Name); err != nil {
		return nil, invalid(err)
	}
	if proto.Equal(request, &adminv1.UpdateUserRequest{Name: request.Name}) {
		return nil, invalid(errors.New("the request names nothing to change"))
	}
	var home string
	u, change, err := s.agent.UpdateUser(ctx, request.Name, func(u cluster.User) (_ cluster.User, err error) {
		if len(u.Namespaces) == 0 {
			u.Namespaces = []string{store.DefaultNamespace}
		}
		home = u.Namespaces[0]
		if u.User, err = withRights(u.User, request); err != nil {
			return u, invalid(err)
		}
		return u, nil
	})
	missed, err := s.conclude(ctx, change, err, "user update", rightsOf(u.User)...)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.UpdateUserResponse{User: describeUser(u), Warnings: missed.warnings, Unconfirmed: missed.names}
	if u.Namespaces[0] != home {
		reply.Warnings = append(reply.Warnings,
			fmt.Sprintf("logins of %s now start in the namespace %s, and no longer in %s", u.Name, u.Namespaces[0], home))
	}
	return reply, nil
}

// rightsOf gives the details of an audit line.
func rightsOf(u gateway.User) []any {
	return []any{"user", u.Name, "read_only", u.ReadOnly, "may_flush", u.MayFlush, "namespaces", strings.Join(u.Namespaces, ",")}
}

// withRights returns u as change leaves it.
func withRights(u gateway.User, change *adminv1.UpdateUserRequest) (_ gateway.User, err error) {
	switch change.Role {
	case adminv1.Role_ROLE_UNSPECIFIED:
	case adminv1.Role_ROLE_READ_WRITE:
		u.ReadOnly = false
	case adminv1.Role_ROLE_READ_ONLY:
		u.ReadOnly, u.MayFlush = true, false
	default:
		// A role of a newer caller may mean fewer rights than read-write.
		return u, fmt.Errorf("unknown role %d", change.Role)
	}
	if change.MayFlush != nil {
		u.MayFlush = *change.MayFlush
	}
	if u.ReadOnly && u.MayFlush {
		return u, errors.New("a read-only user cannot be allowed to flush")
	}
	u.Namespaces, err = changeNamespaces(u, change)
	return u, err
}

func changeNamespaces(u gateway.User, change *adminv1.UpdateUserRequest) (names []string, _ error) {
	base := u.Namespaces
	if len(change.Namespaces) > 0 {
		base = change.Namespaces
	}
	for _, name := range slices.Concat(base, change.AddNamespaces) {
		if err := checkNamespace(name); err != nil {
			return nil, err
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		if len(names) > mostNamespaces {
			return nil, fmt.Errorf("a user has at most %d namespaces", mostNamespaces)
		}
	}
	// A mistyped name must not look like a right that was taken away.
	for _, name := range change.RemoveNamespaces {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("%s has no namespace %.120q; it has %s", u.Name, name, strings.Join(names, ", "))
		}
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(change.RemoveNamespaces, name) }); len(names) == 0 {
		return nil, errors.New("a user needs at least one namespace; add another, or delete the user")
	}
	return names, nil
}

func checkNamespace(name string) error {
	if !store.ValidNamespace(name) {
		return fmt.Errorf("%.120q is not a valid namespace: use 1 to 100 letters, digits and _ . %% -", name)
	}
	return nil
}
