package main

import (
	"sync"

	"github.com/hashicorp/go-hclog"
)

// startLog holds back the store's good news until the node has started, so that
// a start that fails says only why. Warnings pass at once.
type startLog struct {
	hclog.Logger

	mu      sync.Mutex
	started bool
	held    func() // writes the latest line, which supersedes those before it
}

func (l *startLog) Info(message string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.started {
		l.Logger.Info(message, args...)
	} else {
		l.held = func() { l.Logger.Info(message, args...) }
	}
}

func (l *startLog) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.started = true; l.held != nil {
		l.held()
	}
}
