package store

// patchStep is how exactly Replaces finds the bytes that change.
const patchStep = 128

// Replaces tells a Set with WithCompare the value that the item has under that CAS.
// It sets the option Patch, unless the value shrinks or most of it changes.
func (op *Op) Replaces(old []byte) {
	from, to := 0, len(op.Value)
	if to < len(old) {
		return
	}
	for from+patchStep <= len(old) && string(old[from:from+patchStep]) == string(op.Value[from:from+patchStep]) {
		from += patchStep
	}
	for len(old) == len(op.Value) && to-patchStep >= from && string(old[to-patchStep:to]) == string(op.Value[to-patchStep:to]) {
		to -= patchStep
	}
	if to-from < len(op.Value)/2 {
		op.Options, op.Initial, op.Delta = op.Options|Patch, uint64(from), uint64(to-from)
	}
}
