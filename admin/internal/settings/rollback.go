package settings

// AfterRollback is what becomes of the old items that a Redis master comes back with.
type AfterRollback uint8

// The values of after_rollback.
const (
	Hide AfterRollback = iota
	Keep
)
