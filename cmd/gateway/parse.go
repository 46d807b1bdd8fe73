package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/admin"
)

// sources is where options come from. The command line and the file win over
// the variables.
type sources struct {
	args, variables []string
	readFile        func(path string) (string, error)
}

// parse has no effect but that of readFile, so it can judge a changed file too.
func (s sources) parse() (*options, error) {
	o := &options{node: admin.Config{FirstSettings: map[string]string{}}}
	all := pflag.NewFlagSet("gateway", pflag.ContinueOnError)
	all.SetOutput(io.Discard)
	for _, g := range o.declare() {
		all.AddFlagSet(g.flags)
	}
	o.memcached.declareOthers(all)

	err := all.ParseAll(splitFlags(s.args), func(f *pflag.Flag, value string) error { return setFlag(all, f.Name, value) })
	if err == nil && all.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q; the gateway takes only flags", all.Arg(0))
	}
	if err = cmp.Or(o.memcached.refusal, err); err != nil || o.showVersion {
		return o, err
	}
	e := newEnvironment(s.variables)
	if o.file.path = cmp.Or(o.file.path, e.get(variable("config"))); o.file.path != "" {
		if err := o.file.load(all, s.readFile); err != nil {
			return nil, err
		}
	}
	if err := cmp.Or(o.memcached.refusal, o.readEnvironment(all, e)); err != nil {
		return nil, o.file.locate(err)
	}
	o.node.Etcd.Endpoints, o.node.Listen = trimmed(o.node.Etcd.Endpoints), trimmed(o.node.Listen)
	if err := o.completeListeners(all.Changed("port")); err != nil {
		return nil, o.file.locate(err)
	}
	return o, o.file.locate(o.translateMemcached(all.Changed))
}

// setFlag refuses an empty value: an unset shell variable must not turn etcd, a
// token or an authority off unseen.
func setFlag(all *pflag.FlagSet, name, value string) error {
	if value = strings.TrimSpace(value); value == "" {
		return fmt.Errorf("--%s is empty; give it a value, or leave it out", name)
	}
	return all.Set(name, value)
}

func trimmed(list []string) []string {
	for i := range list {
		list[i] = strings.TrimSpace(list[i])
	}
	return list
}
