package store

import "context"

// Haste lets a Flush return as soon as no process finds the items, and remove
// them later. It travels in the context, so that it passes any wrapper.
type Haste struct {
	// Terms are those of the namespace.
	Terms Terms
	// Tell has the other gateways of the cluster heed a notice. It fails unless
	// all that may be serving have. It is nil for a gateway on its own.
	Tell func(context.Context, Notice) ([]Receipt, error)
}

type hasteKey struct{}

// WithHaste returns the context for a Flush that may be hasty.
func WithHaste(ctx context.Context, h Haste) context.Context {
	return context.WithValue(ctx, hasteKey{}, h)
}

// HasteOf returns what WithHaste has put in ctx.
func HasteOf(ctx context.Context) (Haste, bool) {
	h, ok := ctx.Value(hasteKey{}).(Haste)
	return h, ok
}

// Notice is one round of a flush among the processes that share a store. The
// first round has no Cut, and only collects the receipts.
type Notice struct {
	Namespace string
	// Cut is a time of the store in Unix microseconds. A process confirms once
	// all its writes that are stamped by then have ended, and it stamps no more.
	Cut int64
	// Hide says that all have confirmed that, so the items up to Cut are gone.
	Hide bool
}

// Receipt is the answer to a Notice.
type Receipt struct {
	// Witness is the name by which the store knows the process.
	Witness string
	// Latest is no earlier than any stamp that the process has made.
	Latest int64
}

// Heeder is a Store that several processes share, and flush together.
type Heeder interface {
	Heed(ctx context.Context, n Notice) (Receipt, error)
}
