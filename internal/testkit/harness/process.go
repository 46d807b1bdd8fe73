package harness

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Process is a server that can be stopped and started again. Its methods are
// for one goroutine at a time, the one that may fail its T.
type Process struct {
	// Args and Env, which adds to this process's own, apply from the next Start.
	Args, Env []string
	// Dir is the working folder, which lasts across restarts.
	Dir string

	t      T
	path   string
	ready  func() error
	cmd    *exec.Cmd
	exited chan struct{}
	logged int // how much of the log earlier runs wrote
}

// NewProcess prepares a program, which Start takes for started once ready
// returns nil.
func NewProcess(t T, program string, ready func() error, args ...string) *Process {
	t.Helper()
	p := &Process{Args: args, Dir: Dir(t), t: t, path: Program(t, program), ready: ready}
	t.Cleanup(p.cleanup)
	return p
}

// Program finds an installed program.
func Program(t T, name string) string {
	t.Helper()
	// Debian puts some servers where an ordinary user's PATH does not look.
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not installed. Run `make test`, which installs it.", name)
	return ""
}

// Listening is a readiness check that passes once addr takes connections.
func Listening(addr string) func() error {
	return func() error {
		c, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return err
		}
		return c.Close()
	}
}

// Use has the next Start run another program, with the same arguments.
func (p *Process) Use(program string) { p.path = Program(p.t, program) }

// Start runs the program and waits until it is ready.
func (p *Process) Start() {
	p.t.Helper()
	p.Launch()
	p.WaitReady()
}

// Launch runs the program without waiting for it.
func (p *Process) Launch() {
	p.t.Helper()
	p.logged = len(p.wholeLog())
	log, err := os.OpenFile(p.LogFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(p.t, "opening a log", err)
	defer log.Close()

	cmd, exited := exec.Command(p.path, p.Args...), make(chan struct{})
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.Dir, log, log
	cmd.Env = append(os.Environ(), p.Env...)
	cmd.SysProcAttr = childAttributes()
	must(p.t, "starting "+p.name(), cmd.Start())
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // Wait reads the outcome from ProcessState.
		close(exited)
	}()
}

// WaitReady waits until a launched program is ready.
func (p *Process) WaitReady() {
	p.t.Helper()
	Eventually(p.t, p.name(), func() error {
		if !p.Running() {
			p.t.Fatalf("%s ended while starting: %v", p.name(), p.cmd.ProcessState)
		}
		return p.ready()
	})
}

// Running reports whether the program has been launched and has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// PID is the process id of the latest run.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends sig. SIGSTOP and SIGCONT make a server silent and bring it back.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); !errors.Is(err, os.ErrProcessDone) {
		must(p.t, "signalling "+p.name(), err)
	}
	if sig == syscall.SIGSTOP {
		Eventually(p.t, p.name()+" to stop", p.checkStopped)
	}
}

// checkStopped reports a thread that a SIGSTOP has yet to reach, and that could
// still answer a request. It finds none without Linux's /proc.
func (p *Process) checkStopped() error {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", p.PID()))
	for _, thread := range threads {
		line, _ := os.ReadFile(thread) // It may have ended.
		if _, state, ok := strings.Cut(string(line), ") "); ok && !strings.ContainsAny(state[:1], "TZX") {
			return fmt.Errorf("a thread is in the state %.1s", state)
		}
	}
	return nil
}

// Wait waits for the program to end, and returns its exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not end within %v", p.name(), Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill ends the program with no warning.
func (p *Process) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// LogFile holds the output of all runs.
func (p *Process) LogFile() string { return filepath.Join(p.Dir, "output.log") }

// Log is the output of the latest run.
func (p *Process) Log() string { return p.wholeLog()[p.logged:] }

func (p *Process) wholeLog() string {
	log, _ := os.ReadFile(p.LogFile()) // There is none before the first run.
	return string(log)
}

func (p *Process) name() string { return filepath.Base(p.path) }

func (p *Process) cleanup() {
	if p.Running() {
		p.Kill()
	}
	log := p.wholeLog()
	if _, report, raced := strings.Cut(log, "WARNING: DATA RACE"); raced {
		p.t.Fatalf("%s has a data race:%s", p.name(), report)
	}
	if p.t.Failed() {
		p.t.Logf("%s %s said:\n%s", p.name(), strings.Join(p.Args, " "), log[max(0, len(log)-3000):])
	}
}
