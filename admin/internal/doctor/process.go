package doctor

import (
	"fmt"
	"net/netip"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/credentials/certs"
)

// spareDescriptors is for listeners, Redis links, etcd and the admin API, and for
// the 1,024 client sockets that may be closing at a time.
const spareDescriptors = 1280

// Process is what a gateway knows only of itself.
type Process struct {
	Name         string
	AuthRequired func(namespace string) bool
	// OpenListeners are the addresses where a client needs no certificate, as in --listen.
	OpenListeners   []string
	MaxConnections  int
	DescriptorLimit uint64
	Certificates    []certs.End
	// Strays are Redis keys of items where it has found something else.
	Strays []string
}

// Examine makes the checks of one process.
func (p Process) Examine() *Report {
	report := &Report{}
	run(report, "", p, []check[Process]{{"descriptors", checkDescriptors}, {"logins", checkLogins}, {"certificates", checkCertificates}, {"strays", checkStrays}})
	return report
}

func checkDescriptors(p Process, f *findings) {
	if needed := uint64(p.MaxConnections) + spareDescriptors; p.DescriptorLimit < needed {
		f.add(warning, p.Name,
			fmt.Sprintf("it may open %d files, too few for a max_connections of %d", p.DescriptorLimit, p.MaxConnections),
			fmt.Sprintf("Raise the limit to %d or more (ulimit -n, or LimitNOFILE in systemd) and restart it, or lower max_connections", needed))
	}
}

func checkLogins(p Process, f *findings) {
	for _, listener := range p.OpenListeners {
		l, err := address.ParseListener(listener)
		ip, _ := netip.ParseAddr(l.Host)
		if err != nil || l.Path != "" || address.IsLoopback(l.Host) || p.AuthRequired(l.Home()) {
			continue
		}
		// A wildcard or a private address may well be behind a firewall.
		severity := warning
		if ip.IsGlobalUnicast() && !ip.IsPrivate() {
			severity = failure
		}
		f.add(severity, p.Name, fmt.Sprintf("anyone who reaches %s can read and change items without a login", listener),
			"Run 'rcctl user add NAME' and 'rcctl config set auth_required true', or --listen on loopback only")
	}
}

func checkStrays(p Process, f *findings) {
	if len(p.Strays) > 0 {
		f.add(warning, p.Name, fmt.Sprintf("in the last hour it found something other than an item under %+.300q. Memcached clients miss such keys and overwrite them, "+
			"so a lock holds against one kind of client only", p.Strays),
			"If Redis clients write them, give those keys a prefix outside rc: with 'rcctl share add'")
	}
}

func checkCertificates(p Process, f *findings) {
	for _, end := range p.Certificates {
		severity, remedy := warning, "Put a new certificate in that file. The node reads it without a restart"
		if end.Spare {
			remedy = "Renew that authority, or take it out of the file if nothing uses it. The node reads the file without a restart"
		} else if end.Passed {
			severity = failure
		}
		if end.Near {
			f.add(severity, p.Name, end.String(), remedy)
		}
	}
}
