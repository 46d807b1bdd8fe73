package cluster

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

// The notes of failed quiet writes go to etcd, so that every node heeds them, also
// after theirs has stopped. The first node to remove their items deletes them. While
// etcd is away they wait in the data folder.

const (
	noteKeys  = "notes/" // + id
	notesFile = "notes.json"
	// The pause between two exchanges grows with each record that is kept, so that a
	// long outage makes few of them.
	notesPause, longestNotesPause = 50 * time.Millisecond, time.Second
)

// notes is the record in etcd.
type notes struct {
	Format stamp `json:"format"`
	gateway.Notes
}

func (n notes) check() error {
	if n.ID == "" || !store.ValidNamespace(n.Namespace) {
		return errors.New("it lacks an id or a namespace")
	}
	return nil
}

// unsentNotes is the contents of notesFile.
type unsentNotes struct {
	Format stamp           `json:"format"`
	Notes  []gateway.Notes `json:"notes"`
}

func (unsentNotes) check() error { return nil }

func (a *Agent) recallNotes() []gateway.Notes {
	var saved unsentNotes
	data, err := os.ReadFile(a.config.Dir.File(notesFile))
	if err == nil {
		saved, err = decode[unsentNotes](data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		a.log.Error("items that failed noreply writes were to replace may be served; flush their namespaces", "file", a.config.Dir.File(notesFile), "error", err)
	}
	return saved.Notes
}

// shareNotes closes a.noted once the gateway has the notes that were kept at its start.
func (a *Agent) shareNotes(ctx context.Context) {
	if _, err := a.await(ctx, func(s state) bool { return s.snapshot != nil }); err != nil || a.config.ExchangeNotes == nil {
		close(a.noted)
		return
	}
	unsent := a.recallNotes()
	saved := slices.Clone(unsent)
	for first := true; ; first = false {
		stopping := ctx.Err() != nil
		now, changed := a.state()
		kept := append(now.notes(), unsent...)
		fresh, done := a.config.ExchangeNotes(kept)
		if first {
			close(a.noted)
		}
		unsent = a.sendNotes(ctx, append(unsent, fresh...), done)
		if !slices.EqualFunc(unsent, saved, func(a, b gateway.Notes) bool { return a.ID == b.ID }) {
			if err := a.config.Dir.Write(notesFile, []byte(encode(unsentNotes{Notes: unsent}))); err != nil {
				a.log.Error("cannot save the notes of failed noreply writes", "error", err)
			}
			saved = slices.Clone(unsent)
		}
		if stopping {
			return
		}
		if len(fresh) > 0 {
			changed = nil // or its own record would end the pause
		}
		pause.Until(ctx, min(notesPause*time.Duration(1+len(kept)), longestNotesPause), changed)
	}
}

func (s state) notes() (all []gateway.Notes) {
	if s.mirror != nil {
		for _, e := range s.mirror.entries {
			if n, ok := e.record.(notes); ok {
				all = append(all, n.Notes)
			}
		}
	}
	return all
}

// sendNotes deletes the notes that are done, stores the others, and returns those
// that the mirror still lacks.
func (a *Agent) sendNotes(ctx context.Context, unsent, done []gateway.Notes) []gateway.Notes {
	err := a.Outage()
	var revision int64
	send := func(op clientv3.Op) {
		var reply *clientv3.TxnResponse
		if err == nil {
			if reply, err = a.txn(context.WithoutCancel(ctx), nil, op); err == nil {
				revision = reply.Header.Revision
			}
		}
	}
	now, _ := a.state()
	for _, n := range done {
		unsent = slices.DeleteFunc(unsent, func(other gateway.Notes) bool { return other.ID == n.ID })
	}
	unsent = slices.DeleteFunc(unsent, func(n gateway.Notes) bool {
		send(a.put(noteKeys+n.ID, notes{Notes: n}))
		return err == nil
	})
	for _, n := range done {
		if now.mirror != nil && now.mirror.has(noteKeys+n.ID) {
			send(a.remove(noteKeys + n.ID))
		}
	}
	if revision != 0 {
		a.settle(ctx, func(s state) bool { return s.mirror.revision >= revision })
	}
	return unsent
}
