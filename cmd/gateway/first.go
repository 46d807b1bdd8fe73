package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/textfile"
	"github.com/redcouch/redcouch/store"
)

func (o *options) readFirstUsers() error {
	for _, text := range o.firstUserFiles {
		namespace, path, named := strings.Cut(text, "=")
		if !named || !store.ValidNamespace(namespace) {
			namespace, path = store.DefaultNamespace, text
		}
		users, err := readUsers(path, namespace)
		if err != nil {
			return fmt.Errorf("--first-user-file: %w", err)
		}
		o.node.FirstUsers = append(o.node.FirstUsers, users...)
	}
	return nil
}

// readUsers reads lines of NAME:PASSWORD. Its errors never quote the file.
func readUsers(path, namespace string) ([]gateway.User, error) {
	text, err := textfile.ReadFile(path)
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
		u, err := gateway.User{Name: name, Namespaces: []string{namespace}}.WithPassword(password, 0)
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
