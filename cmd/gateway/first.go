package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/textfile"
	"github.com/redcouch/redcouch/store"
)

// readFirstSettings takes from the environment those that no flag has given.
func (o *options) readFirstSettings(getenv func(string) string) {
	for _, name := range admin.SettingNames() {
		if value := getenv(variable(name)); value != "" && o.node.FirstSettings[name] == "" {
			o.node.FirstSettings[name] = value
		}
	}
}

func (o *options) readFirstUsers() (err error) {
	if o.firstUserFile == "" {
		return nil
	}
	if o.node.FirstUsers, err = readUsers(o.firstUserFile); err != nil {
		return fmt.Errorf("--first-user-file: %w", err)
	}
	return nil
}

// readUsers reads lines of NAME:PASSWORD. Its errors never quote the file.
func readUsers(path string) ([]gateway.User, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Read(f)
	if err != nil {
		return nil, err
	}
	var users []gateway.User
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		name, password, found := strings.Cut(line, ":")
		if !found {
			return nil, fmt.Errorf("line %d is not NAME:PASSWORD", i+1)
		}
		u, err := gateway.User{Name: name, Namespaces: []string{store.DefaultNamespace}}.WithPassword(password, 0)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		users = append(users, u)
	}
	if users == nil {
		return nil, errors.New("it is empty")
	}
	return users, nil
}

// othersVariable matches what Kubernetes sets for each service whose name starts
// with redcouch, and the version that scripts set.
var othersVariable = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)$|^REDCOUCH_VERSION$`)

// warnOfUnknownVariables catches a misspelt name, which could leave a node open.
func (o *options) warnOfUnknownVariables(environment []string) {
	for _, entry := range environment {
		name, _, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(strings.ToUpper(name), "REDCOUCH_") || slices.Contains(o.variables, name) || othersVariable.MatchString(name) {
			continue
		}
		name = fmt.Sprintf("%.100s", name)
		distance := func(known string) int { return levenshtein.ComputeDistance(strings.ToUpper(name), known) }
		nearest := slices.MinFunc(o.variables, func(a, b string) int { return distance(a) - distance(b) })
		o.node.Logger.Warn("ignoring an unknown variable", "variable", name, "nearest", nearest)
	}
}
