package doctor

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
