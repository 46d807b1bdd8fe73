package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// ReleasedVersion is the version that the released programs report here.
const ReleasedVersion = "released"

// FirstRelease is the commit that stored format 1.
const FirstRelease = "c1472c5"

// ReleasedSource returns the folder of the last release's source, from git's
// history. With a commit, it is that release's.
func ReleasedSource(t T, commit ...string) string {
	t.Helper()
	unpack := exec.Command(filepath.Join(Root(), "scripts", "released"), commit...)
	unpack.Stderr = os.Stderr
	printed, err := unpack.Output()
	must(t, "unpacking the release", err)
	return strings.TrimSpace(string(printed))
}

// ReleasedBinary returns the path of "gateway" or "rcctl" of that release. It
// builds both, once for a checkout.
func ReleasedBinary(t T, name string, commit ...string) string {
	t.Helper()
	source := ReleasedSource(t, commit...)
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
