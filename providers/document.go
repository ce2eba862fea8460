package providers

import (
	"bytes"
	"encoding/base64"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/go-json-experiment/json/v1"
)

// document is a reply's fields, each decoded only when asked for, so that no odd one spoils the rest.
type document map[string]json.RawMessage

var formStart = regexp.MustCompile(`^[\w.-]+=`)

// How much of a reply is searched for fields whose place is not known.
const (
	maxDepth  = 8
	maxLeaves = 1000
)

// readDocument reads a body by what it is, whatever its label: a JSON object or a form.
// Of a broken one it returns the fields that are complete, and whole is false.
func readDocument(body []byte, cut bool) (d document, whole bool) {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\xef\xbb\xbf")))
	if !bytes.HasPrefix(body, []byte("{")) && formStart.Match(body) {
		return readForm(string(body), cut), !cut
	}
	if d = readObject(body); d != nil {
		return d, true
	}
	return readBrokenJSON(body, maxDepth)
}

// readObject reads a well-formed JSON object in one pass, or returns nil. Its values point into body.
func readObject(body []byte) document {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(body))
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '{' {
		return nil
	}
	d := document{}
	for {
		token, err := decoder.ReadToken()
		if err != nil {
			return nil
		} else if token.Kind() == '}' {
			return d
		}
		name := token.String()
		value, err := decoder.ReadValue()
		if err != nil {
			return nil
		}
		end := int(decoder.InputOffset())
		d[name] = body[end-len(value) : end : end]
	}
}

func readForm(body string, cut bool) document {
	pairs := strings.Split(body, "&")
	if cut {
		pairs = pairs[:len(pairs)-1]
	}
	d := document{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if value, err := url.QueryUnescape(value); err == nil {
			d[name], _ = json.Marshal(value) // a string always marshals
		}
	}
	return d
}

// readBrokenJSON reads an object's fields up to the break, those of an object that holds the break too.
// It is whole if only what follows it is at fault.
func readBrokenJSON(body []byte, depth int) (d document, whole bool) {
	d = document{}
	decoder := json.NewDecoder(bytes.NewReader(body))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return d, false
	}
	for decoder.More() {
		key, _ := decoder.Token()
		name, isName := key.(string)
		if !isName {
			return d, false
		}
		rest := bytes.TrimLeft(body[decoder.InputOffset():], ": \t\r\n")
		var value json.RawMessage
		if decoder.Decode(&value) != nil {
			if depth > 0 && bytes.HasPrefix(rest, []byte("{")) {
				inner, _ := readBrokenJSON(rest, depth-1)
				d[name], _ = json.Marshal(inner) // its values have been parsed
			}
			return d, false
		}
		if value[0] != '"' && decoder.InputOffset() == int64(len(body)) {
			return d, false // 36 may be the start of 3600
		}
		d[name] = value
	}
	end, _ := decoder.Token()
	return d, end == json.Delim('}')
}

// at follows a dotted path through objects and arrays: "team.id", "emails.0.address".
func (d document) at(path string) json.RawMessage {
	if value, ok := d[path]; ok {
		return value
	}
	name, rest, nested := strings.Cut(path, ".")
	if !nested {
		return nil
	}
	return d.inside(name).at(rest)
}

// inside is the object, or the array by index, that a field holds.
func (d document) inside(path string) document { return members(d.at(path)) }

func members(value json.RawMessage) document {
	if len(value) == 0 {
		return nil
	}
	var inner document
	var items []json.RawMessage
	if json.Unmarshal(value, &inner) != nil && json.Unmarshal(value, &items) == nil {
		inner = document{}
		for i, item := range items {
			inner[strconv.Itoa(i)] = item
		}
	}
	return inner
}

// leaf is a string, number or boolean of a reply, and its dotted path.
type leaf struct{ path, value string }

// leaves lists a document's values by path, the shallowest first, so that a long list crowds out nothing beside it.
func (d document) leaves() (all []leaf) {
	type branch struct {
		prefix string
		fields document
	}
	level := []branch{{"", d}}
	for range maxDepth {
		var next []branch
		for _, b := range level {
			for _, name := range sortedKeys(b.fields) {
				switch value := b.fields[name]; {
				case len(value) == 0 || len(all) == maxLeaves:
				case value[0] == '{' || value[0] == '[':
					if len(next) < maxLeaves {
						next = append(next, branch{b.prefix + name + ".", members(value)})
					}
				case value[0] == 't' || value[0] == 'f':
					all = append(all, leaf{b.prefix + name, string(value)})
				default:
					all = append(all, leaf{b.prefix + name, scalar(value)})
				}
			}
		}
		level = next
	}
	return all
}

// isAt reports whether the leaf is at a path, in any case, or is an item of an array there. A * is any one name or index.
func (l leaf) isAt(path string) bool {
	own, wanted := strings.Split(l.path, "."), strings.Split(path, ".")
	if _, err := strconv.Atoi(own[len(own)-1]); err == nil && len(own) == len(wanted)+1 {
		own = own[:len(wanted)]
	}
	return slices.EqualFunc(own, wanted, func(name, want string) bool { return want == "*" || strings.EqualFold(name, want) })
}

// text is the first of the paths that holds a string or a number. A number keeps its digits as they were sent.
func (d document) text(paths ...string) string {
	for _, path := range paths {
		if text := scalar(d.at(path)); text != "" {
			return text
		}
	}
	return ""
}

func scalar(value json.RawMessage) (text string) {
	switch {
	case len(value) == 0:
	case value[0] == '-' || value[0] >= '0' && value[0] <= '9':
		return string(value)
	case value[0] != '"':
	case bytes.IndexByte(value, '\\') < 0 && utf8.Valid(value):
		text = string(value[1 : len(value)-1])
	case json.Unmarshal(value, &text) != nil:
		return ""
	}
	return strings.TrimSpace(text)
}

// list reads an array of strings, or one string of words parted by spaces or commas.
func (d document) list(path string) []string {
	text := d.text(path)
	if value := d.at(path); len(value) > 0 && value[0] == '[' {
		var items []json.RawMessage
		_ = json.Unmarshal(value, &items) // valid, as part of a document
		words := make([]string, len(items))
		for i, item := range items {
			words[i] = scalar(item)
		}
		text = strings.Join(words, " ")
	}
	if words := strings.Fields(strings.ReplaceAll(text, ",", " ")); len(words) > 0 {
		return words
	}
	return nil
}

// claims reads a JWT's payload without verifying it, so the token must have come from the provider
// itself or from the operator. Any other token has none.
func claims(token string) document {
	parts := strings.SplitN(token, ".", 4)
	if len(parts) != 3 {
		return nil
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	var d document
	if err != nil || json.Unmarshal(payload, &d) != nil {
		return nil
	}
	return d
}
