package tomlfile

import (
	"errors"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

func TestSignsInStringsAndCommentsAreNoItems(t *testing.T) {
	signs := strings.Repeat("=,.[", maxItems)
	for _, text := range []string{"# " + signs, `a = "\"` + signs + `"`, `a = '` + signs + `\'`, "a = '''\n''" + signs + "'''''"} {
		if err := Unmarshal(text, new(map[string]any)); err != nil {
			t.Errorf("%.20s: %v", text, err)
		}
	}
}

func TestALimitNamesItsLine(t *testing.T) {
	for _, text := range []string{
		"a = 1\nb = [" + strings.Repeat("1,", maxItems) + "]",
		"a = 1\nb = " + strings.Repeat("[", maxName) + strings.Repeat("]", maxName),
		"[" + strings.Repeat("a", maxName-5) + "]\nb = {c = {d = 1}}",
	} {
		limit, ok := errors.AsType[*LimitError](Unmarshal(text, new(map[string]any)))
		if !ok || limit.Line != 2 {
			t.Errorf("%.20q: %v", text, limit)
		}
	}
}

func countValues(value any) (n int) {
	switch value := value.(type) {
	case []any:
		for _, entry := range value {
			n += 1 + countValues(entry)
		}
	case map[string]any:
		for _, entry := range value {
			n += 1 + countValues(entry)
		}
	}
	return n
}

// FuzzNoValueHidesFromTheCount holds that excessItem sees strings and comments where the parser does.
func FuzzNoValueHidesFromTheCount(f *testing.F) {
	for _, text := range []string{
		`a = ""` + "\nb = [1, 2]", `a = """"x""""` + "\nb.c = 1", `a = '\'` + "\n[[b]]\n[[b]]", `a = "\\" # '` + "\nb = {c = [[], {}]}",
		`"" = ''` + "\n[b.'#']", "a = '''x''''\nb = 1", "a = \"\"\"\\\n\"\"\"\nb = 1", `a = ["""""", 1]`, `a = "`,
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_ = Unmarshal(text, new(map[string]any)) // it must not panic
		var tree map[string]any
		if toml.Unmarshal([]byte(text), &tree) != nil || len(tree) == 0 {
			return
		}
		if _, found := excessItem(text, countValues(tree)-1); !found {
			t.Errorf("fewer than %d items were counted", countValues(tree))
		}
	})
}
