package main

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/admin"
)

// variable is the environment variable of a flag, or "" if it has none.
// Kubernetes sets REDCOUCH_PORT for a service named redcouch, and scripts set
// REDCOUCH_VERSION, with other meanings.
func variable(flag string) string {
	if flag == "port" || flag == "version" || flag == "check" {
		return ""
	}
	return "REDCOUCH_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// environment is the variables that start with REDCOUCH_. It remembers which were
// asked for, so that it can name the others.
type environment struct {
	values map[string]string
	asked  []string
}

func newEnvironment(entries []string) *environment {
	e := &environment{values: map[string]string{}}
	for _, entry := range entries {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(strings.ToUpper(name), "REDCOUCH_") {
			e.values[name] = value
		}
	}
	return e
}

// quoted is a value from a file of variables that no shell has read, such as
// Docker's --env-file.
var quoted = regexp.MustCompile(`^"(.*)"$|^'(.*)'$`)

// get drops the line end of a Kubernetes Secret or a file from Windows. Only a
// secret keeps its quotes, which may be part of it.
func (e *environment) get(name string) string {
	e.asked = append(e.asked, name)
	value := strings.Trim(e.values[name], " \t\r\n\ufeff")
	if strings.HasSuffix(name, "_PASSWORD") || strings.HasSuffix(name, "_TOKEN") {
		return value
	}
	return quoted.ReplaceAllString(value, "$1$2")
}

var (
	// othersVariable matches what Kubernetes sets for each service whose name starts
	// with redcouch, and the version that scripts set.
	othersVariable = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)$|^REDCOUCH_VERSION$`)
	// guardingVariable matches those without which a node would be open, keep its
	// items to itself, or join the wrong cluster.
	guardingVariable = regexp.MustCompile(`_(REDIS|ETCD|CLUSTER|CONFIG|AUTH_REQUIRED|ENABLED|TOKEN|FILE|CA|CERT|KEY)$`)
)

// check refuses a misspelt name, and an empty value that an unset shell variable
// may have left. Call it after the last get.
func (e *environment) check() error {
	for _, name := range slices.Sorted(maps.Keys(e.values)) {
		switch {
		case slices.Contains(e.asked, name):
			if e.get(name) == "" && guardingVariable.MatchString(name) {
				return fmt.Errorf("%s is empty; give it a value, or unset it", name)
			}
		case !othersVariable.MatchString(name):
			name = fmt.Sprintf("%.100s", name)
			distance := func(known string) int {
				d := levenshtein.ComputeDistance(strings.ToUpper(name), known)
				if strings.HasPrefix(name, known+"_") {
					return d / 2 // REDCOUCH_REDIS_URL is nearer to REDCOUCH_REDIS than to REDCOUCH_REDIS_USER.
				}
				return d
			}
			nearest := slices.MinFunc(e.asked, func(a, b string) int { return distance(a) - distance(b) })
			return fmt.Errorf("the variable %q is unknown; unset it, or if you meant %s, rename it", name, nearest)
		}
	}
	return nil
}

// readEnvironment fills in what the command line and the file leave out.
func (o *options) readEnvironment(all *pflag.FlagSet, e *environment) (err error) {
	all.VisitAll(func(f *pflag.Flag) {
		name := variable(f.Name)
		if _, none := f.Annotations[noVariable]; name == "" || none || err != nil {
			return
		}
		if value := e.get(name); !f.Changed && value != "" {
			if err = f.Value.Set(value); err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
		}
	})
	if err != nil {
		return err
	}
	if err := o.stores.readEnvironment(e.get); err != nil {
		return err
	}
	for _, s := range []*secret{&o.adminToken, &o.etcdPassword, &o.poolPassword} {
		s.fromEnvironment = e.get(variable(s.name))
	}
	for _, name := range admin.SettingNames() {
		if value := e.get(variable(name)); value != "" {
			o.node.FirstSettings[name] = value
		}
	}
	return e.check()
}
