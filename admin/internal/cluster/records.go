package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store"
)

// The keys, under /redcouch/<cluster>/v1/.
const (
	layout = "v1/"

	settingsKey   = "settings"
	secretKey     = "secret"
	originKey     = "origin"
	membershipKey = "membership"
	historyKeys   = "history/"    // + revision
	userKeys      = "users/"      // + name
	nodeKeys      = "nodes/"      // + name, leased. A node whose name is taken adds "/" and its instance.
	knownKeys     = "known/"      // + name: a copy of a node's record that outlasts the lease
	receiptKeys   = "receipts/"   // + slot
	flushKeys     = "flushes/"    // + namespace
	overdueKeys   = "overdue/"    // + namespace: a flush that was replaced after it fell due
	flushingKeys  = "flushing/"   // + namespace, leased
	migrationKeys = "migrations/" // + namespace
)

// format is that of every value in etcd, and of the snapshot file.
const format = 1

// errNewer marks what must be neither used nor overwritten.
var errNewer = errors.New("upgrade this gateway")

// stamp begins every record. Its zero value writes the current format.
type stamp struct{}

func (stamp) MarshalJSON() ([]byte, error) { return json.Marshal(format) }
func (*stamp) UnmarshalJSON([]byte) error  { return nil }

// record is a stored value that can tell whether it makes sense.
type record interface{ check() error }

func decode[R record](data []byte) (R, error) {
	var r, none R
	var head struct{ Format int }
	if err := json.Unmarshal(data, &head); err != nil {
		return none, err
	}
	if head.Format > format {
		return none, fmt.Errorf("it has format %d, newer than %d: %w", head.Format, format, errNewer)
	}
	if head.Format < 1 {
		return none, errors.New("it names no format")
	}
	if err := json.Unmarshal(data, &r); err != nil {
		return none, err
	}
	if err := r.check(); err != nil {
		return none, err
	}
	return r, nil
}

func encode(r record) string {
	data, err := json.Marshal(r)
	if err != nil {
		panic(err) // Only a time past the year 9999 fails, and none gets this far.
	}
	return string(data)
}

// Settings is one revision of the shared settings.
type Settings struct {
	Format   stamp             `json:"format"`
	Revision int64             `json:"revision"`
	Values   settings.Values   `json:"values"`
	Time     time.Time         `json:"time,omitzero"`
	Author   string            `json:"author,omitempty"`
	Comment  string            `json:"comment,omitempty"`
	Changes  []settings.Change `json:"changes,omitempty"`
	// First marks first values, while no operator has changed a setting or a user.
	First bool `json:"first,omitempty"`
	// Initial stands in for this cluster's defaults. Values repeats it, so that a
	// gateway need not know of it.
	Initial settings.Values `json:"initial,omitempty"`
	// Undecided marks a new cluster until a node has seen what its Redis holds.
	Undecided bool `json:"undecided,omitempty"`
	// File is what nodes' files have set.
	File File `json:"file,omitzero"`
	// Tags is set while hash_tags changes.
	Tags TagsChange `json:"tags,omitzero"`
}

// File remembers the files of --config that nodes have stored.
type File struct {
	Digests []string `json:"digests"` // the latest first
	Keys    []string `json:"keys"`    // those that the latest has
}

// Own returns a copy of the values that were set, without the initial ones.
func (s Settings) Own() settings.Values {
	own := settings.Values{}
	for key, value := range s.Values {
		if s.Initial[key] != value {
			own[key] = value
		}
	}
	return own
}

// with returns s with other values, and with the initial ones for the rest.
func (s Settings) with(own settings.Values) Settings {
	s.Values = settings.Values{}
	maps.Copy(s.Values, s.Initial)
	maps.Copy(s.Values, own)
	return s
}

func (s Settings) check() error {
	if s.Values == nil {
		return errors.New("it has no values")
	}
	_, err := s.Values.Resolve()
	return err
}

// User is a login.
type User struct {
	Format stamp `json:"format"`
	gateway.User
	Created     time.Time `json:"created,omitzero"`
	PasswordSet time.Time `json:"password_set,omitzero"`
	Updated     time.Time `json:"updated,omitzero"`
}

func (u User) check() error {
	if u.Name == "" || len(u.Credentials) > 0 && (len(u.Salt) == 0 || u.Iterations <= 0) {
		return errors.New("it lacks a name, a salt or iterations")
	}
	for _, name := range u.Namespaces {
		if !store.ValidNamespace(name) {
			return fmt.Errorf("%q is not a valid namespace", name)
		}
	}
	return nil
}

type secret struct {
	Format stamp  `json:"format"`
	Secret []byte `json:"secret"`
}

func (s secret) check() error { return need(len(s.Secret) > 0, "secret") }

// Node is a running gateway.
type Node struct {
	Format stamp `json:"format"`
	Member
	State   gateway.State `json:"state"`
	Address string        `json:"address"`
	// Listeners are all of its --listen addresses, as they were bound.
	Listeners []string  `json:"listeners,omitempty"`
	Admin     string    `json:"admin"`
	Version   string    `json:"version"`
	Started   time.Time `json:"started"`
	// Features are those of its build.
	Features []string `json:"features,omitempty"`
	// Steps holds the Migration.Step that it runs with, for each namespace that migrates.
	Steps map[string]int64 `json:"steps,omitempty"`
	// Unsaved is why it could not store those steps in its data folder.
	Unsaved string `json:"unsaved,omitempty"`
	// Confirmed holds the step that it runs with, for each topic of Agent.Confirm.
	Confirmed map[string]int64 `json:"confirmed,omitempty"`
	// Number is unique in the cluster, and keeps the node's CAS values apart from others'.
	Number uint `json:"number,omitempty"`
	// Closed says that it requires logins whatever the settings say.
	Closed bool `json:"closed,omitempty"`
	// FileFaults describes what keeps its --config from being in force.
	FileFaults []string `json:"file_faults,omitempty"`
	// Vanished is when its record was found gone, in the copy of a node that is out of touch.
	Vanished time.Time `json:"vanished,omitzero"`

	Instance string `json:"instance"` // drawn at each start
	Folder   string `json:"folder"`   // the data folder's ID
	Machine  string `json:"machine"`  // the host name

	// Place is its default store, and Own those that namespaces have of their own.
	Place
	Own map[string]Place `json:"own_stores,omitempty"`
	// Refusals say, for people, why it does not serve some namespaces, and Unfit that
	// it serves none.
	Refusals []string `json:"refusals,omitempty"`
	Unfit    bool     `json:"unfit,omitempty"`
}

func (n Node) check() error { return need(n.Name != "" && n.Instance != "", "name or instance") }

// succeeds reports whether n is old started again. No two processes can hold one
// data folder or one port, so old has ended. If a copied folder misleads it,
// the older process finds its name taken and reports that.
func (n Node) succeeds(old Node) bool {
	return old.Started.Before(n.Started) && (old.Folder == n.Folder || old.Machine == n.Machine && old.Admin == n.Admin)
}

// Membership is the serving set as published to clients.
type Membership struct {
	Format  stamp    `json:"format"`
	Version uint64   `json:"version"`
	Members []Member `json:"members"` // by name
}

func (m Membership) check() error { return need(m.Version > 0, "version") }

// flush is a delayed flush_all.
type flush struct {
	Format stamp     `json:"format"`
	ID     string    `json:"id"`
	Due    time.Time `json:"due"`
	Taker  string    `json:"taker"` // the instance whose clock set Due
}

func (f flush) check() error { return need(f.ID != "" && !f.Due.IsZero(), "id or time") }

// claim says who is running a flush.
type claim struct {
	Format   stamp  `json:"format"`
	Instance string `json:"instance"`
}

func (c claim) check() error { return need(c.Instance != "", "instance") }

func need(present bool, what string) error {
	if !present {
		return errors.New("it has no " + what)
	}
	return nil
}
