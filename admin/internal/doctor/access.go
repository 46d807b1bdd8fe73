package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// recent is how long another gateway's error is worth a note.
const recent = time.Minute

const allowCommands = "Give the gateway's Redis user the commands and keys that docs/storage.md lists"

// remedies never lose an item. Above all, none restarts a master: one that comes
// back empty has its replicas empty themselves too.
var remedies = map[refusal.Kind]string{
	refusal.CannotSave: "Do not restart it, since that loses all that it has not saved. Give it a disk that it can write to " +
		"(its log has the cause), and run BGSAVE. If it need not save, set stop-writes-on-bgsave-error no",
	refusal.ReadOnly:     "Point --redis at its master, or at the service's primary endpoint",
	refusal.OutOfMemory:  "Raise maxmemory if the machine has the room, or add a shard",
	refusal.NoReplicas:   "Bring its replicas back, since min-replicas-to-write asks for more than it has",
	refusal.Loading:      "Wait until it has loaded its data",
	refusal.Busy:         "Wait for the script that blocks it, or end that with SCRIPT KILL, which stops no script that has written",
	refusal.ClusterDown:  "Bring back the masters that CLUSTER NODES shows as failing, or let their replicas take over",
	refusal.Login:        "Check --redis-user and --redis-password-file, and that the user is on in every Redis server",
	refusal.NoPermission: allowCommands,
	refusal.Unsupported:  "Turn the command on again if it was renamed or disabled. If the server lacks it, see docs/redis.md",
	refusal.MaxClients:   "Raise its maxclients with CONFIG SET, or find what holds its connections with CLIENT LIST",
	refusal.Protected:    "Give it a password, and the gateways --redis-password-file",
}

// remedyFor returns the advice for the refusal that err is, or else fallback.
func remedyFor(err error, fallback string) string {
	kind := refusal.Of(err)
	if errors.Is(err, store.ErrOutOfMemory) {
		kind = refusal.OutOfMemory
	}
	return cmp.Or(remedies[kind], fallback)
}

func checkAccess(b Backend, f *findings) {
	space, _ := keyspace.Of(b.Name) // The flags have been checked.
	for _, m := range b.Redis.answering() {
		a := m.Access
		if a.DeniedKeys {
			f.add(failure, m.Addr, "the gateway's Redis user may not touch the keys "+space.Prefix+"*",
				"Run 'ACL SETUSER NAME ~rc:* ~rc.*:*' on every Redis server")
		}
		if len(a.Denied) > 0 {
			f.add(failure, m.Addr, "the gateway's Redis user may not run "+strings.ToUpper(strings.Join(a.Denied, ", ")),
				"Run 'ACL SETUSER NAME +"+strings.Join(a.Denied, " +")+"' on every Redis server")
		}
		remedy := remedyFor(a.Err, "Read its log, and run doctor again")
		switch {
		case m.Info["role"] == "slave" && a.Err == nil:
			f.add(failure, m.Addr, "it is a replica that takes writes, which its next full sync erases", remedies[refusal.ReadOnly])
			continue
		case a.Err == nil:
			continue
		case m.Info["role"] == "slave":
			remedy = remedies[refusal.ReadOnly]
		case errors.Is(a.Err, errAltered):
			remedy = "Run 'rcctl config set value_encoding hex', which sends this server's scripts only text"
		}
		f.add(failure, m.Addr, fmt.Sprintf("the gateway cannot %s an item (%s)", a.Step, refusal.Words(a.Err)), remedy)
	}
	// Only one gateway has probed, and another may have other credentials.
	for _, n := range b.status.GetNodes() {
		for _, e := range n.GetShardErrors() {
			if age := time.Since(e.GetTime().AsTime()); age < recent && n.GetName() != b.status.GetNode() && e.GetKind() != "connection" &&
				cmp.Or(e.GetBackend(), backend.Default) == b.Name {
				f.add(note, e.GetShard(), fmt.Sprintf("it refused %s %s ago (%s)", n.GetName(), age.Round(time.Second), e.GetText()),
					"Run doctor with the --admin address of that node")
			}
		}
	}
}
