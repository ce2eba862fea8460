package api

import (
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Token is an access token, and what calls need besides.
type Token struct {
	AccessToken string            `json:"access_token"`
	TokenType   string            `json:"token_type"`
	ExpiresAt   Time              `json:"expires_at"`
	ExpiresIn   *int64            `json:"expires_in"`
	Extra       map[string]string `json:"extra"`
}

// AppendJSON appends what json.Marshal would give. Applications ask for a token before each request of their own,
// and the library's reflection would be a tenth of that work.
func (t *Token) AppendJSON(b []byte) []byte {
	b = appendText(append(b, `{"access_token":`...), t.AccessToken)
	b = appendText(append(b, `,"token_type":`...), t.TokenType)

	b = append(b, `,"expires_at":`...)
	if t.ExpiresAt.IsZero() {
		b = append(b, "null"...)
	} else {
		b = append(t.ExpiresAt.UTC().AppendFormat(append(b, '"'), time.RFC3339), '"')
	}
	b = append(b, `,"expires_in":`...)
	if t.ExpiresIn == nil {
		b = append(b, "null"...)
	} else {
		b = strconv.AppendInt(b, *t.ExpiresIn, 10)
	}

	b = append(b, `,"extra":`...)
	if len(t.Extra) == 0 {
		return append(b, "{}}"...)
	}
	extra, _ := json.Marshal(t.Extra, jsontext.AllowInvalidUTF8(true)) // texts always encode
	return append(append(b, extra...), '}')
}

// appendText replaces what is not UTF-8, since a provider's odd text must not cost an answer.
func appendText(b []byte, text string) []byte {
	b, _ = jsontext.AppendQuote(b, text) // the error only says that it did
	return b
}
