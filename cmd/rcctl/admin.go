package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// adminOptions is the flags that reach the admin API.
type adminOptions struct {
	endpoint
	tokenFile string
	insecure  bool
}

func (o *adminOptions) addFlags(flags *pflag.FlagSet) {
	o.endpoint.addFlags(flags, "admin", "127.0.0.1:11290", "the admin `ADDR` of any gateway. Give several, with commas between, to try them in turn")
	flags.StringVar(&o.tokenFile, "admin-token-file", "", "the `FILE` with the admin token (or set RCCTL_ADMIN_TOKEN)")
	flags.BoolVar(&o.insecure, "admin-insecure", false, "allow the token to be sent to another machine without TLS")
}

// adminAPI is the generated client.
type adminAPI = adminv1.AdminServiceClient

// adminRun is the body of a command that calls the admin API.
type adminRun func(ctx context.Context, api adminAPI, args []string) error

// withAdmin makes a RunE that gives run a client. The client connects at its
// first call, and bounds each call that is not a stream by --request-timeout.
func (a *app) withAdmin(run adminRun) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		conn, err := a.dialAdmin()
		if err != nil {
			return err
		}
		defer conn.Close()
		return a.explainCall(run(cmd.Context(), adminv1.NewAdminServiceClient(conn), args))
	}
}

// explainCall turns a gRPC status into its cause and the next step. It leaves
// other errors alone.
func (a *app) explainCall(err error) error {
	s, ok := status.FromError(err)
	if err == nil || !ok {
		return err
	}
	at := a.admin.address
	switch s.Code() {
	case codes.Canceled:
		return context.Canceled
	case codes.Unavailable:
		return a.admin.explainUnavailable(s.Message())
	case codes.DeadlineExceeded:
		if errors.Is(err, errUnanswered) {
			return fmt.Errorf("the gateway at %s did not answer within %s, and may still make the change. Check whether it did before you try again", at, a.requestTimeout)
		}
		return fmt.Errorf("the gateway at %s did not answer within %s. Try another one, or raise --request-timeout", at, a.requestTimeout)
	case codes.Unauthenticated:
		return fmt.Errorf("the gateway at %s wants its admin token, and yours is missing or wrong. Pass --admin-token-file, or set RCCTL_ADMIN_TOKEN", at)
	case codes.PermissionDenied:
		return fmt.Errorf("the gateway at %s refused: %s", at, s.Message())
	case codes.Unimplemented:
		return fmt.Errorf("the server at %s does not know this call. Check that --admin names a gateway, and that the gateway is not older than rcctl", at)
	default:
		return errors.New(s.Message())
	}
}

// explainUnavailable goes by the words of the message, because gRPC reports
// every failure to connect under one code and keeps no cause.
func (o *adminOptions) explainUnavailable(message string) error {
	if strings.HasPrefix(message, "node ") || strings.HasPrefix(message, "etcd ") {
		return errors.New(message) // The gateway's own words.
	}
	if _, cause, found := strings.Cut(message, "x509: "); found {
		cause, _, _ = strings.Cut(strings.TrimSuffix(cause, `"`), " (possibly")
		return fmt.Errorf("cannot trust the certificate of %s (%s). Check --admin-tls-ca, and the host name in --admin", o.address, cause)
	}
	// A server that refuses a client's certificate does so after the handshake,
	// so the client may see its alert, or only a closed connection.
	advice := "Check that a gateway runs there with that admin port, and pass --admin-tls-ca if it uses TLS"
	first, _, _ := strings.Cut(o.address, ",")
	if _, secure, _ := o.parse(first); secure {
		advice = "Check that a gateway runs there, and whether it wants another --admin-tls-cert"
	}
	explanation := "the connection to %s failed (%s). " + advice
	switch {
	case strings.Contains(message, "Error while dialing"):
		explanation = "no gateway answers at %s (%s). Start one, or pass --admin"
	case strings.Contains(message, "does not look like a TLS handshake"):
		explanation = "%s does not speak TLS (%s). Leave out tls: and the --admin-tls flags"
	}
	parts := strings.Split(strings.TrimSuffix(message, `"`), ": ")
	return fmt.Errorf(explanation, o.address, parts[len(parts)-1])
}

// warnUnanswered says which nodes a result leaves out.
func (a *app) warnUnanswered(nodes []*adminv1.NodeError) {
	for _, n := range nodes {
		a.warn(fmt.Sprintf("node %s did not answer (%s)", n.GetNode(), n.GetError()))
	}
}

// follow shows the progress of a call that opened stream or failed with err. It
// returns the last message, also with an error.
func follow[M any](a *app, stream grpc.ServerStreamingClient[M], err error, draw func(*show.Progress, *M)) (last *M, _ error) {
	if err != nil {
		return nil, err
	}
	bar := show.NewProgress(a.stderr)
	defer bar.Done()
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return last, nil
		} else if err != nil {
			return last, err
		}
		last = message
		draw(bar, message)
	}
}
