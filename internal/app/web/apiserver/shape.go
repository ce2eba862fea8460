package apiserver

import (
	"bytes"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"keeper/internal/app/api"
	"keeper/jobs"
)

// maxValues is over twice what an import can store: 1,000 rows, each with every field and 200 scopes, params and extras.
const maxValues = 500_000

// checkShape refuses a body of too many values, before any is decoded: the three bytes of "{}," become a row of hundreds.
// It leaves a mistake of syntax to the decoder, which stops at the same place or sooner.
func checkShape(text []byte) error {
	if len(text) <= 2*api.MaxItems {
		return nil
	}
	d := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for values := 0; values <= maxValues; {
		token, err := d.ReadToken()
		if err != nil {
			return nil //nolint:nilerr // see above
		}
		depth := d.StackDepth()
		opens := token.Kind() == '{' || token.Kind() == '['
		if opens {
			depth--
		}
		container, items := d.StackIndex(depth)
		isName := container == '{' && items%2 == 1
		if container == '{' {
			items /= 2
		}
		if items > api.MaxItems {
			return tooManyItems(d.StackPointer())
		}
		if !isName && token.Kind() != '}' && token.Kind() != ']' {
			values++
		}
	}
	return invalid("the body has more than %d values; send fewer rows at a time", maxValues)
}

func tooManyItems(at jsontext.Pointer) error {
	if at.Parent() == "/connections" {
		return invalid("send at most %d rows at a time", jobs.MaxImport)
	}
	return invalid("a list or an object in the body has more than %d items; send fewer", api.MaxItems)
}

func invalid(format string, args ...any) error {
	return newProblem(http.StatusBadRequest, api.Invalid, format, args...)
}
