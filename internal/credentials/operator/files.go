package operator

import (
	"fmt"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/credentials/secret"
	"github.com/redcouch/redcouch/internal/textfile"
)

// FollowTokens follows the token file at path. Without one it holds the single
// token given, or none. The logger may be nil.
func FollowTokens(path, single string, log hclog.Logger) (*secret.File[Tokens], error) {
	switch {
	case path != "":
		return follow(path, parseTokens, log)
	case single != "":
		tokens, err := oneToken(single)
		return secret.Fixed(tokens), err
	}
	return secret.Fixed(Tokens(nil)), nil
}

// FollowNames follows the file of certificate names at path. Without one, every
// certificate is an admin's.
func FollowNames(path string, log hclog.Logger) (*secret.File[Names], error) {
	if path == "" {
		return secret.Fixed(Names{{"*", Admin}}), nil
	}
	return follow(path, parseNames, log)
}

func follow[T any](path string, parse func(string) (T, error), log hclog.Logger) (*secret.File[T], error) {
	return secret.Follow(func() (parsed T, _ error) {
		text, err := textfile.ReadFile(path)
		if err != nil {
			return parsed, err
		}
		if parsed, err = parse(text); err != nil {
			return parsed, fmt.Errorf("%s: %w", path, err)
		}
		return parsed, nil
	}, log, path)
}
