package harness

import "syscall"

// childAttributes keep a terminal's Ctrl-C from the child, so that its parent
// stops it in order, and end the child if the parent dies first.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
