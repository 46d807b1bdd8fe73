package control

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestUsers(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, "ab", inSharedEtcd()...)
	a, b := nodes[0], nodes[1]

	t.Run("auth_required reaches open connections", func(t *testing.T) {
		open := b.dial()
		must.Be(t, "before", open.get("users-none"), miss)
		reply := call(t, a.api.UpdateConfig, &adminv1.UpdateConfigRequest{Set: map[string]string{"auth_required": "true"}})
		must.Be(t, "warns that nobody can log in", strings.Contains(fmt.Sprint(reply.Warnings), "no user"), true)
		must.Be(t, "on the node that took it, at once", a.get("users-none"), loginNeeded)
		await(t, "auth_required on b", true, func() bool { return open.get("users-none") != miss })
	})

	t.Run("added on one node, logs in on another", func(t *testing.T) {
		a.addUser("ann")
		must.Be(t, "set", b.session("ann").set("users-key", "v"), stored)

		c := b.dial()
		must.Be(t, "before a login", c.get("users-key"), loginNeeded)
		must.Be(t, "a wrong password", c.login("ann", "wrong"), loginFailed)
		must.Be(t, "after it", c.get("users-key"), loginNeeded)
		must.Be(t, "an unknown user", b.login("nobody", "wrong"), loginFailed)

		const authError = 0x20
		binary, get := packet.Dial(t, b.Addr), packet.Packet{Opcode: packet.Get, Key: "users-key"}
		binary.Expect(authError, get)
		binary.Expect(authError, packet.Packet{Opcode: packet.SASLAuth, Key: "PLAIN", Value: "\x00ann\x00wrong"})
		binary.Expect(authError, get)
		binary.Login("ann", password("ann"))
		must.Be(t, "in binary", binary.Expect(0, get).Value, "v")
	})

	t.Run("rights and namespaces travel", func(t *testing.T) {
		call(t, a.api.CreateUser, &adminv1.CreateUserRequest{Name: "reader", Password: password("reader"), Role: adminv1.Role_ROLE_READ_ONLY})
		call(t, a.api.CreateUser, &adminv1.CreateUserRequest{Name: "tenant", Password: password("tenant"), Namespaces: []string{"shop"}, MayFlush: true})
		reader, tenant := b.session("reader"), b.session("tenant")
		for _, write := range []string{"set users-key 0 0 1\r\nx", "delete users-key", "touch users-key -1", "gat -1 users-key", "mg users-key T-1", "flush_all"} {
			must.Be(t, write, strings.HasPrefix(reader.ask(write), "CLIENT_ERROR"), true)
		}
		must.Be(t, "another namespace", tenant.get("users-key"), miss)
		must.Be(t, "its flush", tenant.ask("flush_all"), "OK")
		b.awaitLog("audit: action=flush_all client=tenant@127.0.0.1:")
		must.Be(t, "a refused flush is audited", strings.Contains(b.Log(), "client=reader@"), false)
		must.Be(t, "the item after all that", reader.get("users-key"), "v")
	})

	t.Run("a password rotates", func(t *testing.T) {
		a.addUser("rota")
		open := b.session("rota")
		u := call(t, b.api.SetPassword, &adminv1.SetPasswordRequest{Name: "rota", Password: "secret-two", Overlap: durationpb.New(time.Hour)}).User
		must.Be(t, "an overlap is shown", u.OverlapEndTime != nil, true)
		must.Be(t, "the new one", b.login("rota", "secret-two"), stored)
		must.Be(t, "the old one", b.login("rota", password("rota")), stored)
		call(t, b.api.SetPassword, &adminv1.SetPasswordRequest{Name: "rota", Password: "secret-three"})
		must.Be(t, "without an overlap", b.login("rota", "secret-two"), loginFailed)
		must.Be(t, "an open connection", open.get("users-key"), "v")
	})

	t.Run("deleting ends connections everywhere", func(t *testing.T) {
		a.addUser("gone")
		onA, onB, bystander := a.session("gone"), b.session("gone"), b.session("ann")
		began := time.Now()
		call(t, a.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "gone"})
		must.Be(t, "on a", onA.line(), closed)
		must.Be(t, "on b", onB.line(), closed)
		t.Logf("from the call to both closed: %v", time.Since(began))
		must.Be(t, "a new login", b.login("gone", password("gone")), loginFailed)
		must.Be(t, "another user", bystander.get("users-key"), "v")
	})

	t.Run("bad input changes nothing", func(t *testing.T) {
		for words, request := range map[string]*adminv1.CreateUserRequest{
			"not a valid name":      {Name: "two words", Password: "p"},
			`"a/b" is not`:          {Name: "a/b", Password: "p"},
			`"" is not`:             {Password: "p"},
			"a password takes":      {Name: "x"},
			"control character":     {Name: "x", Password: "secret-\x01"},
			"not a valid namespace": {Name: "x", Password: "p", Namespaces: []string{"a:b"}},
			"read-only":             {Name: "x", Password: "p", Role: adminv1.Role_ROLE_READ_ONLY, MayFlush: true},
			"unknown role":          {Name: "x", Password: "p", Role: 9},
		} {
			refused(t, codes.InvalidArgument, words, a.api.CreateUser, request)
		}
		refused(t, codes.AlreadyExists, "ann", b.api.CreateUser, &adminv1.CreateUserRequest{Name: "ann", Password: "p"})
		refused(t, codes.NotFound, "an", b.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "an"})
		refused(t, codes.NotFound, "x", b.api.SetPassword, &adminv1.SetPasswordRequest{Name: "x", Password: "p"})
		refused(t, codes.InvalidArgument, "overlap", b.api.SetPassword, &adminv1.SetPasswordRequest{Name: "ann", Password: "p", Overlap: durationpb.New(-1)})
		var names []string
		for _, u := range call(t, b.api.ListUsers, &adminv1.ListUsersRequest{}).Users {
			names = append(names, u.Name)
		}
		must.Be(t, "users", fmt.Sprint(names), "[ann reader rota tenant]")
	})

	t.Run("changes are audited, and no password is kept", func(t *testing.T) {
		must.Be(t, "adds", strings.Count(a.Log(), `audit: action="user add"`), 5)
		must.Be(t, "deletes", strings.Count(a.Log(), `audit: action="user delete"`), 1)
		must.Be(t, "rotations", strings.Count(b.Log(), `audit: action="user passwd"`), 2)

		snapshot, err := os.ReadFile(filepath.Join(b.DataDir, "snapshot.json"))
		must.Succeed(t, err)
		kept := a.Log() + b.Log() + string(snapshot)
		keys, err := dialEtcd(t, sharedEtcd).Get(patient(t), "/redcouch/"+a.status().Cluster+"/v1/users/", clientv3.WithPrefix())
		must.Succeed(t, err)
		must.Be(t, "users in etcd", len(keys.Kvs), 4)
		for _, kv := range keys.Kvs {
			kept += string(kv.Value)
		}
		must.Be(t, "a password is kept", strings.Contains(kept, "secret-"), false)
	})
}
