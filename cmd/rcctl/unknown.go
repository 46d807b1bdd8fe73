package main

import (
	"io"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// keepPassword prints a generated password if the call that failed with err may
// have stored it, since nobody could learn it later. It returns err.
func (a *app) keepPassword(generated string, err error) error {
	if generated == "" || !mayBeStored(err) {
		return err
	}
	doc := struct {
		Outcome  string `json:"outcome"`
		Password string `json:"password"`
	}{"unknown", generated}
	// The call's error matters more than one of the output.
	_ = a.print(doc, func(w io.Writer) {
		linef(w, "The change may have been stored. If 'rcctl user list' shows it, this is the password: %s", generated)
	})
	return err
}

func mayBeStored(err error) bool {
	switch s := status.Convert(err); s.Code() {
	case codes.DeadlineExceeded, codes.Canceled:
		return true
	case codes.Unavailable:
		if strings.HasPrefix(s.Message(), "etcd ") {
			return strings.Contains(s.Message(), "may or may not")
		}
		// gRPC says so of a connection that it could not make.
		return !strings.HasPrefix(s.Message(), "connection error")
	}
	return false
}
