package admin

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/gateway"
)

// mostFirstUsers keeps a new cluster's first write within one transaction.
const mostFirstUsers = 32

const noUsers = "auth_required is on and there is no user, so no client can log in; add one with `rcctl user add`"

// SettingNames lists the names that Config.FirstSettings takes.
func SettingNames() []string { return settings.Names(false) }

// first checks what c gives a new cluster.
func (c Config) first() (cluster.First, error) {
	edit, err := settings.NewEdit("", c.FirstSettings, nil)
	if err != nil {
		return cluster.First{}, fmt.Errorf("a setting given by a REDCOUCH_ variable, -c or -I is wrong: %w", err)
	}
	if err := checkFirstUsers(c.FirstUsers); err != nil {
		return cluster.First{}, fmt.Errorf("--first-user-file: %w", err)
	}
	first := cluster.First{Values: edit.Apply(nil), Users: c.FirstUsers}
	if c.File != nil {
		file := c.File()
		if first.File, err = file.values(); err != nil {
			return cluster.First{}, fmt.Errorf("--config %s: %w", file.Path, err)
		}
	}
	return first, nil
}

func checkFirstUsers(users []gateway.User) error {
	if len(users) > mostFirstUsers {
		return fmt.Errorf("it has over %d users; add the rest with `rcctl user add`", mostFirstUsers)
	}
	for i, u := range users {
		// The error does not quote the name, which is a password if the line's two parts are
		// swapped.
		if checkName(u.Name) != nil {
			return fmt.Errorf("the name of user %d is not valid: use 1 to 100 letters, digits and _ . @ -", i+1)
		}
		if slices.ContainsFunc(users[:i], func(other gateway.User) bool { return other.Name == u.Name }) {
			return fmt.Errorf("user %q is listed twice", u.Name)
		}
	}
	return nil
}

// checkDoor refuses to serve without a login where that cannot be what the operator meant.
func (s *service) checkDoor() error {
	now := s.agent.Snapshot()
	switch {
	case s.config.FirstSettings[settings.AuthRequired] != "", now.Settings.Values[settings.AuthRequired] != "":
	case len(s.config.FirstUsers) > 0 && now.Users.Len() == 0:
		return configError{errors.New("--first-user-file is for a new cluster, and this one has settings, no users and no need of a login; " +
			"start without the flag, then run `rcctl user add` and `rcctl config set auth_required true`")}
	}
	return nil
}

// noteUnusedFirstValues tells whoever changed a variable, and expects the
// setting to follow, that it does not.
func (s *service) noteUnusedFirstValues(first settings.Values) {
	inForce := s.agent.Snapshot().Settings.Values
	for _, name := range slices.Sorted(maps.Keys(first)) {
		switch value := inForce.At(name); {
		case value == first[name]:
		case name == "auth_required" && s.identity.Closed:
			s.log.Warn("auth_required is off in the cluster, but this node was started with it, and so requires logins")
		default:
			s.log.Warn("a first value is not in force: REDCOUCH_ variables, -c and -I apply only to a new cluster, so change the setting with `rcctl config set`", "setting", name, "first_value", first[name], "in_force", value)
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
