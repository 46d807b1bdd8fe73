//go:build !linux

package harness

import "syscall"

// childAttributes keep a terminal's Ctrl-C from the child, so that its parent
// stops it in order.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
