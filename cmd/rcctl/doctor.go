package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Look for faults in how the cluster is set up",
		Long: `Look for faults in etcd, the nodes, Redis, logins and certificates. It prints ok
for each check that passes, and says what to do about each finding. It writes,
reads and deletes an item of its own on every Redis master, and changes nothing
else. It exits 1 if it finds an error or a warning.`,
		Example: `  rcctl doctor
  rcctl doctor -o json`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.Diagnose(ctx, &adminv1.DiagnoseRequest{})
			return cmp.Or(a.answer(resp, err, func(w io.Writer) { printFindings(w, resp) }), verdict(resp))
		}),
	}
}

// verdict is nil unless there is an error or a warning.
func verdict(resp *adminv1.DiagnoseResponse) error {
	var faults, warnings int
	for _, f := range resp.GetFindings() {
		if f.GetSeverity() == adminv1.Severity_SEVERITY_WARNING {
			warnings++
		} else if f.GetSeverity() != adminv1.Severity_SEVERITY_NOTE {
			faults++
		}
	}
	switch {
	case faults > 0 && warnings > 0:
		return fmt.Errorf("found %s and %s", show.Count(faults, "fault"), show.Count(warnings, "warning"))
	case faults > 0:
		return fmt.Errorf("found %s", show.Count(faults, "fault"))
	case warnings > 0:
		return fmt.Errorf("found %s, and no error", show.Count(warnings, "warning"))
	}
	return nil
}

func printFindings(w io.Writer, resp *adminv1.DiagnoseResponse) {
	const layout = "%-7s  %-12s  %s"
	for _, check := range resp.GetChecks() {
		findings := slices.DeleteFunc(slices.Clone(resp.GetFindings()), func(f *adminv1.Finding) bool { return f.GetCheck() != check })
		if len(findings) == 0 {
			linef(w, "%-7s  %s", "ok", check)
		}
		for i, f := range findings {
			problem := sentence(f.GetProblem())
			if f.GetSubject() != "" {
				problem = f.GetSubject() + ": " + problem
			}
			if f.GetBackend() != "" {
				problem = "[" + f.GetBackend() + "] " + problem
			}
			linef(w, layout, show.Enum(f.GetSeverity()), check, problem)
			// Servers with the same fault share one remedy.
			if i+1 == len(findings) || findings[i+1].GetRemedy() != f.GetRemedy() {
				linef(w, layout, "", "", "Fix: "+sentence(f.GetRemedy()))
			}
		}
	}
}
