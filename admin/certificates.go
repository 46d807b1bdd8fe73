package admin

import (
	"time"

	"github.com/redcouch/redcouch/internal/credentials/certs"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	checkCertificatesEvery = time.Minute
	repeatExpiryAfter      = 24 * time.Hour
)

func (s *service) certificateEnds() []certs.End {
	if s.config.Certificates == nil {
		return nil
	}
	return certs.Ends(s.config.Certificates(), time.Now())
}

// watchCertificates logs each certificate that is near its end once a day, and
// again when it ends, until the node stops.
func (s *service) watchCertificates() {
	logged := map[string]time.Time{}
	for ; s.life.Err() == nil; pause.For(s.life, checkCertificatesEvery) {
		earlier := logged
		logged = map[string]time.Time{}
		for _, end := range s.certificateEnds() {
			what := end.String()
			if logged[what] = earlier[what]; !end.Near || time.Since(logged[what]) < repeatExpiryAfter {
				continue
			}
			log, message := s.log.Warn, "a certificate expires soon; replace its file"
			if end.Passed {
				log, message = s.log.Error, "a certificate has expired; replace its file"
			}
			log(message, "file", end.File, "subject", printable(end.Subject), "expires", end.At.UTC().Format(time.RFC3339))
			logged[what] = time.Now()
		}
	}
}
