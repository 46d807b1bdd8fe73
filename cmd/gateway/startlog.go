package main

import (
	"sync"

	"github.com/hashicorp/go-hclog"
)

// mostHeld bounds the lines of a start that takes long.
const mostHeld = 100

// startLog holds back the stores' good news until the node has started, so that
// a start that fails says only why. Warnings pass at once.
type startLog struct {
	hclog.Logger

	mu      sync.Mutex
	started bool
	held    []func() // the lines that are held back
}

func (l *startLog) Info(message string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.started {
		l.Logger.Info(message, args...)
	} else {
		l.held = append(l.held[max(len(l.held)-mostHeld+1, 0):], func() { l.Logger.Info(message, args...) })
	}
}

func (l *startLog) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.started = true
	for _, write := range l.held {
		write()
	}
}
