package secret

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
)

func TestValueIsMaskedWhereverItIsPrinted(t *testing.T) {
	holder := struct{ Token Value }{"hunter2"}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+verb, holder, holder.Token)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("m", "a", holder, "b", holder.Token)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("m", "a", holder, "b", holder.Token)
	if err := json.NewEncoder(&out).Encode(holder); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(out.String(), "hunter2") || strings.Count(out.String(), Mask) != 17 {
		t.Errorf("want 17 masks and no secret, got:\n%s", &out)
	}
}
