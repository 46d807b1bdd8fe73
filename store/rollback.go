package store

// RollbackHider is a Store whose servers may come back without their last writes.
type RollbackHider interface {
	// HideRollbacks makes misses of the items that such a server still has, from now
	// on. A namespace for which keeps says so gets them back, for good.
	HideRollbacks(keeps func(namespace string) bool)
}
