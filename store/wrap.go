package store

// Wrapper is a Store that stands in front of another.
type Wrapper interface {
	Unwrap() Store
}

// As returns the first store that is a T, among s and those that it wraps.
//
// Whatever a store offers beyond Store, such as a Lister or the way to its Redis
// servers, is to be found with As, so that a wrapper need not pass it on.
func As[T any](s Store) (T, bool) {
	for s != nil {
		if found, ok := s.(T); ok {
			return found, true
		}
		wrapper, ok := s.(Wrapper)
		if !ok {
			break
		}
		s = wrapper.Unwrap()
	}
	var none T
	return none, false
}
