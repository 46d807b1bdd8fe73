package main

import (
	"maps"
	"slices"

	"github.com/redcouch/redcouch/admin"
)

// follower reads the file of --config again each time that it is asked.
type follower struct {
	sources sources
	started configFile

	last, judged reading
	current      admin.File
}

// reading is the file's text, or why there is none.
type reading struct {
	text, failure string
}

func follow(s sources, started configFile) func() admin.File {
	f := &follower{sources: s, started: started, current: admin.File{Path: started.path, Settings: started.settings}}
	return f.file
}

// file takes a text only when it has read it twice in a row. A file that is half
// written may be valid, and would unset the settings that it still lacks.
func (f *follower) file() admin.File {
	text, err := f.sources.readFile(f.started.path)
	now := reading{text: text}
	if err != nil {
		now.failure = err.Error()
	}
	settled := now == f.last
	if f.last = now; !settled || now == f.judged {
		return f.current
	}
	f.judged = now

	s := f.sources
	s.readFile = func(string) (string, error) { return text, err }
	o, err := s.parse()
	if f.current.Err = err; err == nil {
		f.current.Settings, f.current.Restart = o.file.settings, changedFlags(f.started.flags, o.file.flags)
	}
	return f.current
}

func changedFlags(before, after map[string]entry) []string {
	names := slices.Concat(slices.Collect(maps.Keys(before)), slices.Collect(maps.Keys(after)))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return slices.Equal(before[name].values, after[name].values) })
}
