package admin

import (
	"maps"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

const noUsers = "auth_required is on and there is no user, so no client can log in; add one with `rcctl user add`"

// settingsIn returns the settings that this node runs with under snapshot.
func (s *service) settingsIn(snapshot *cluster.Snapshot) gateway.Settings {
	resolved, _ := snapshot.Settings.Values.Resolve() // They were checked when read.
	resolved.AuthRequired = resolved.AuthRequired || s.identity.Closed
	return resolved
}

// noteUnusedFirstValues tells whoever changed a variable, and expects the
// setting to follow, that it does not.
func (s *service) noteUnusedFirstValues(first settings.Values) {
	inForce := s.agent.Snapshot().Settings.Values
	for _, name := range slices.Sorted(maps.Keys(first)) {
		setting, _ := settings.Find(name) // Config.first has seen it.
		switch value := inForce.Of(setting); {
		case value == first[name]:
		case name == "auth_required" && s.identity.Closed:
			s.log.Warn("auth_required is off in the cluster, but this node was started with it, and so requires logins")
		default:
			s.log.Warn("a first value is not in force; change the setting with `rcctl config set`", "setting", name, "first_value", first[name], "in_force", value)
		}
	}
}

// noteNoUsers warns each time that logins come to be required of nobody. Only
// apply calls it.
func (s *service) noteNoUsers(lockedOut bool) {
	if lockedOut && !s.lockedOut {
		s.log.Warn(noUsers)
	}
	s.lockedOut = lockedOut
}
