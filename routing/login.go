package routing

import (
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing/topology"
)

// loginCheck is how often the password is looked at for the sake of open links.
const loginCheck = time.Second

// followLogin has open links log in again once the password has changed, since
// a server ends the session of a token that has expired.
func (r *Router) followLogin() {
	for last := r.target.Data.Password(); pause.For(r.tasks.Ctx, loginCheck); {
		password := r.target.Data.Password()
		var logins sync.WaitGroup
		for _, n := range r.allNodes() {
			if (n.oldLogin.Swap(false) || password != last) && password != "" {
				logins.Go(func() { n.logInAgain(password) })
			}
		}
		logins.Wait()
		last = password
	}
}

// logInAgain sends AUTH among the calls of each link. A link whose AUTH is
// refused keeps its session, and is tried again at the next check.
func (n *node) logInAgain(password string) {
	as, args := n.router.target.Data, []string{"AUTH", password}
	if as.User != "" {
		args = []string{"AUTH", as.User, password}
	}
	for l := range n.links.Links() {
		err := l.Aside(args...)
		if err == nil {
			as.Accepted(password)
			continue
		}
		n.oldLogin.Store(true)
		n.noteRefusal(topology.WithoutPassword(err, password))
	}
}
