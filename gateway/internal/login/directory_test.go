package login

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestAmendedDirectoryEqualsANewOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	namespaces := []string{store.DefaultNamespace, "a", "b", "c"}
	describe := func(d *Directory) string {
		text := fmt.Sprint(d.Namespaces())
		for i, namespace := range namespaces {
			text += fmt.Sprint(" ", d.Reaches(namespace), d.user(fmt.Sprint("u", i)))
		}
		return text
	}
	users := map[string]User{}
	last := new(Directory)
	for range 2000 {
		var changed []User
		var removed []string
		for _, i := range random.Perm(len(namespaces))[:random.IntN(3)] {
			u, from := User{Name: fmt.Sprint("u", i)}, random.IntN(3)
			if u.Namespaces = namespaces[from : from+random.IntN(3)]; random.IntN(2) == 0 {
				changed, users[u.Name] = append(changed, u), u
			} else {
				removed = append(removed, u.Name)
				delete(users, u.Name)
			}
		}
		before := describe(last)
		amended, err := last.Amend(changed, removed, nil)
		if err != nil {
			t.Fatal(err)
		}
		whole, _ := new(Directory).Amend(slices.Collect(maps.Values(users)), nil, nil)
		if got, want := describe(amended), describe(whole); got != want {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
		if describe(last) != before {
			t.Fatal("the older directory has changed")
		}
		last = amended
	}
}
