package connection

import (
	"reflect"
	"testing"
)

// A row that pointed at its neighbour's field, or a field with no row, would lose what people typed.
func TestEachTextOfAProfileHasARowOfItsOwn(t *testing.T) {
	var f Fields
	for _, text := range ProfileTexts {
		text.Say(&f, text.Name)
	}
	var p Profile
	p.applyProfile(&f)
	for field, value := range reflect.ValueOf(p).Fields() {
		if name := field.Tag.Get("json"); value.Kind() == reflect.String && value.String() != name {
			t.Errorf("Profile.%s holds %q, and should have been set by the row %q", field.Name, value, name)
		}
	}
}
