package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// ReleasedVersion is the version that the released programs report here.
const ReleasedVersion = "released"

// ReleasedBinary returns the path of "gateway" or "rcctl" as of the commit that
// scripts/released names. It builds both from git's history, once for a checkout.
func ReleasedBinary(t T, name string) string {
	t.Helper()
	unpack := exec.Command(filepath.Join(Root(), "scripts", "released"))
	unpack.Stderr = os.Stderr
	printed, err := unpack.Output()
	must(t, "unpacking the release", err)
	source := strings.TrimSpace(string(printed))
	dir := filepath.Join(Root(), "bin", "released-"+filepath.Base(source))

	defer lockBuild(t, dir)()
	if _, err := os.Stat(dir); err != nil {
		// With today's options, the dependencies are compiled already.
		runStep(t, "building the release", source, []string{"CGO_ENABLED=0"},
			"go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-w -X main.version="+ReleasedVersion,
			"-o", dir+".partial/", "./cmd/gateway", "./cmd/rcctl")
		must(t, "building the release", os.Rename(dir+".partial", dir))
	}
	return filepath.Join(dir, name)
}

// StartReleasedGateway is StartGateway with the released program.
func StartReleasedGateway(t T, args ...string) *Gateway {
	t.Helper()
	g := NewGateway(t, args...)
	g.Use(ReleasedBinary(t, "gateway"))
	g.Start()
	return g
}
