package admin

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/settings"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	fileEvery = time.Second
	// digestFile, in the data folder, tells a restart whether the file has changed.
	digestFile = "config.digest"
)

// File is the file of --config, as it is now.
type File struct {
	Path string
	// Settings are by NAME, or by NAMESPACE/NAME for one namespace.
	Settings map[string]string
	// Restart names what else has changed since the start, and is not in force.
	Restart []string
	// Err is why the file cannot be used. Nothing changes while it is set.
	Err error
}

// CheckSetting says why a key and value of File.Settings would be refused.
func CheckSetting(key, value string) error {
	_, err := settings.NewEdit("", map[string]string{key: value}, nil)
	return err
}

func (f File) values() (settings.Values, error) {
	if f.Err != nil {
		return nil, f.Err
	}
	edit, err := settings.NewEdit("", f.Settings, nil)
	return edit.Apply(nil), err
}

// fileFollower stores the settings of the node's file.
//
// With an embedded etcd they rule. In a shared one, a node stores them only when
// they change, so that nodes with an old and a new file cannot undo each other. A
// node with a new data folder takes them for changed unless the cluster has had them.
type fileFollower struct {
	*service
	dir *datadir.Dir
	// sound is the last File that could be used, with its settings in their stored spelling.
	sound atomic.Pointer[File]

	// The rest is poll's own.
	digest  string // of the settings that this node last had, or ""
	started bool   // whether any have been dealt with since the start
	faults  []string
}

// start stores the settings before the node serves.
func (f *fileFollower) start(ctx context.Context) {
	if f.config.File != nil {
		saved, _ := os.ReadFile(f.dir.File(digestFile)) // Without it, the folder counts as new.
		f.digest = string(saved)
		f.poll(ctx)
	}
}

// follow polls the file until ctx ends. It must come after the node has joined.
func (f *fileFollower) follow(ctx context.Context) {
	for ; f.config.File != nil; f.poll(ctx) {
		if f.agent.SetFileFaults(f.faults); !pause.For(ctx, fileEvery) {
			return
		}
	}
}

func (f *fileFollower) poll(ctx context.Context) {
	file, name := f.config.File(), f.identity.Name
	var faults []string
	if values, err := file.values(); err != nil {
		faults = append(faults, fmt.Sprintf("node %s cannot use %s, and goes on as before (%v); mend the file", name, file.Path, err))
	} else if err := f.adopt(ctx, file.Path, values); err != nil && ctx.Err() == nil {
		faults = append(faults, fmt.Sprintf("node %s has stored none of the changes in %s (%v); remove that cause, and the node stores them", name, file.Path, err))
	}
	if len(file.Restart) > 0 {
		faults = append(faults, fmt.Sprintf("%s has changed in what node %s reads only at its start (%s); restart the node", file.Path, name, strings.Join(file.Restart, ", ")))
	}
	for i := range faults {
		if faults[i] = fmt.Sprintf("%.1000s", strings.Join(strings.Fields(faults[i]), " ")); !slices.Contains(f.faults, faults[i]) {
			f.log.Warn("the file of --config is not in force", "problem", faults[i])
		}
	}
	f.faults = faults
}

// adopt stores values if they are due.
func (f *fileFollower) adopt(ctx context.Context, path string, values settings.Values) error {
	f.sound.Store(&File{Path: path, Settings: values})
	encoded, _ := json.Marshal(values) // Strings cannot fail.
	digest := fmt.Sprintf("%.12x", sha256.Sum256(encoded))
	if f.started && digest == f.digest {
		return nil
	}
	stored, err := f.agent.Settings(ctx)
	if err != nil {
		return err
	}
	if f.due(digest, len(values), stored.File.Digests) {
		if err := f.store(ctx, path, values, stored.File.Keys); err != nil {
			return err
		}
		if err := f.agent.NoteFile(ctx, digest, slices.Sorted(maps.Keys(values))); err != nil {
			return err
		}
	} else {
		for _, key := range slices.Sorted(maps.Keys(values)) {
			if inForce := stored.Values.At(key); inForce != values[key] {
				f.log.Warn("the cluster has changed a setting since it took this file's; to go back, use `rcctl config set`",
					"file", path, "setting", key, "in_file", values[key], "in_force", inForce)
			}
		}
	}
	f.digest, f.started = digest, true
	if err := f.dir.Write(digestFile, []byte(digest)); err != nil {
		f.log.Warn("cannot note in the data folder which settings the file has", "error", err)
	}
	return nil
}

// due decides about settings that this node has not dealt with yet. had are the
// digests of those that the cluster has taken from files, the latest first.
func (f *fileFollower) due(digest string, count int, had []string) bool {
	switch {
	case len(f.config.Etcd.Endpoints) == 0:
		return true
	case len(had) == 0:
		return count > 0
	case f.digest == "":
		return count > 0 && !slices.Contains(had, digest)
	}
	return digest != f.digest && digest != had[0]
}

// store sets values, and unsets what only the file before had.
func (f *fileFollower) store(ctx context.Context, path string, values settings.Values, before []string) error {
	next, change, err := f.storeSettings(ctx, "config update", cluster.Proposal{
		Author: "node " + f.identity.Name, Comment: printable("from " + path),
		Edit: func(old settings.Values) settings.Values {
			next := maps.Clone(old)
			maps.DeleteFunc(next, func(key, _ string) bool { return slices.Contains(before, key) })
			maps.Copy(next, values)
			return next
		},
	})
	if change.Revision > 0 && next.Closes() {
		f.deliver(ctx, change) // Doctor names a node that misses it.
	}
	return err
}

// overruled describes those of an operator's changes that go against the file.
func (f *fileFollower) overruled(changes []settings.Change) (found []string) {
	for _, c := range changes {
		if file := f.sound.Load(); file != nil && file.Settings[c.Name] != "" && (c.Unset || c.New != file.Settings[c.Name]) {
			found = append(found, fmt.Sprintf("%s sets %s to %s", file.Path, c.Name, file.Settings[c.Name]))
		}
	}
	return found
}

// check refuses such changes where the file rules.
func (f *fileFollower) check(changes []settings.Change) error {
	if found := f.overruled(changes); found != nil && len(f.config.Etcd.Endpoints) == 0 {
		return fmt.Errorf("%s; change it in that file, which the gateway follows", strings.Join(found, ", and "))
	}
	return nil
}
