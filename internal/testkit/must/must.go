// Package must holds the assertions that all tests share. Each ends the test if it does not hold.
package must

// T is the part of testing.TB that an assertion needs. A property test's T has it too.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Succeed demands that err is nil.
func Succeed(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Equal demands that got is want.
func Equal[V comparable](t T, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// Be is Equal with a name for the value, for where the line alone does not tell which one failed.
func Be[V comparable](t T, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
