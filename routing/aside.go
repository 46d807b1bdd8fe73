package routing

// aside runs one command without a key, such as AUTH, on l and on no other
// link. It takes its turn among the calls, and is never repeated.
func (l *link) aside(name string, args ...string) error {
	b := &Batch{only: l}
	b.Write("", nil)
	b.beginCommand(1, len(args))
	b.frames = appendBulk(b.frames, name)
	for _, arg := range args {
		b.String(arg)
	}
	l.node.router.Do(b)
	return b.Reply(0).Err
}
