package store

import (
	"context"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
)

// Every method is called, so that a new one is either refused or listed here.
func TestNoRecordIsReachedWithoutACaller(t *testing.T) {
	reachNoRecord := []string{"Announce", "Hazards", "Lock", "Pace", "Redirect", "Release", "StrayLeases", "TakeOver", "Unlock"}
	onBoth(t, func(t *testing.T, o Options) {
		o.RequireCaller = true
		s, named := open(t, o), access.AsKeeper(t.Context())
		ok(t, storeAs(named, s, *withToken("x", "token")))
		must(s.GetToServe(named, "x"))
		must(s.ProviderState(named, "x"))
		_, found := s.Cached(t.Context(), "x")
		same(t, "cached", found, false)

		for method, call := range reflect.ValueOf(s).Methods() {
			kind := call.Type()
			takesContext := kind.NumIn() > 0 && kind.In(0) == reflect.TypeFor[context.Context]()
			if !takesContext || method.Name == "Cached" || slices.Contains(reachNoRecord, method.Name) {
				continue
			}
			results := call.Call(someArguments(t, kind))
			if err, _ := results[len(results)-1].Interface().(error); !errors.Is(err, access.ErrNoCaller) {
				t.Errorf("%s gives %v", method.Name, err)
			}
		}
		ok(t, s.Close())
		same(t, "rekeyed", must(Rekey(t.Context(), o)).Connections, 1)
	})
}

func someArguments(t *testing.T, method reflect.Type) (args []reflect.Value) {
	given := []any{t.Context(), io.Discard, "x", 1, []string{"x"}, connection.Notice{Key: "x"}, t0}
	for i := range method.NumIn() {
		kind := method.In(i)
		if method.IsVariadic() && i == method.NumIn()-1 {
			kind = kind.Elem()
		}
		arg := reflect.Zero(kind)
		if at := slices.IndexFunc(given, func(v any) bool { return reflect.TypeOf(v).AssignableTo(kind) }); at >= 0 {
			arg = reflect.ValueOf(given[at])
		}
		args = append(args, arg)
	}
	return args
}
