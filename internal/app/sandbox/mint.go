package sandbox

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/v1"
)

// ticket is what a token stands for. The token carries it sealed, so that a simulator recognises
// every token that it ever issued while keeping one small record a grant.
type ticket struct {
	access bool
	grant  uint32
	serial uint32    // how often the grant's refresh token had rotated
	end    time.Time // of an access token; for a refresh token, when it was issued
}

const ticketSize = 1 + 4 + 4 + 8

var (
	base64url = base64.RawURLEncoding.Strict()
	jwtHeader = base64url.EncodeToString([]byte(`{"alg":"HS256","typ":"JWT"}`))
)

// mint writes tickets as tokens and reads them back.
type mint struct {
	aead             cipher.AEAD
	jwtKey           []byte // nil for opaque tokens
	padding          int
	issuer, clientID string
	prefix           string
}

func newMint(p *Provider) *mint {
	key := make([]byte, 32)
	rand.Read(key)
	aead := must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(key[:16]))))
	m := &mint{aead: aead, issuer: p.URL, clientID: p.ClientID, prefix: p.dialect.tokenPrefix}
	m.padding = max(0, (p.opts.TokenSize*3+3)/4-ticketSize-aead.Overhead())
	if p.dialect.jwt {
		m.jwtKey = key[16:]
	}
	return m
}

// claims are those that Transact lists for its access token. It lists none for its refresh token.
type claims struct {
	OwnerID        string `json:"resource_owner_id,omitempty"`
	OwnerName      string `json:"resource_owner_name,omitempty"`
	OwnerRole      string `json:"resource_owner_role,omitempty"`
	AuthorizingID  string `json:"authorizing_id,omitempty"`
	RefreshTokenID string `json:"refresh_token_id,omitempty"`
	ClientID       string `json:"client_id,omitempty"`
	Scope          string `json:"scope,omitempty"`
	ID             string `json:"jti"`
	Issuer         string `json:"iss"`
	Audience       string `json:"aud"`
	IssuedAt       int64  `json:"iat"`
	Expires        int64  `json:"exp"`
}

func (m *mint) accessToken(i issue) string {
	sealed := m.seal(ticket{access: true, grant: i.grant, serial: i.serial, end: i.accessEnd})
	if m.jwtKey == nil {
		return sealed
	}
	return m.sign(claims{
		OwnerID: i.account, OwnerName: displayName(i.account), OwnerRole: "FIRM",
		AuthorizingID: "super-user-of-" + i.account, RefreshTokenID: strconv.Itoa(int(i.grant)),
		ClientID: m.clientID, Scope: i.scope, ID: sealed, IssuedAt: i.at.Unix(), Expires: i.accessEnd.Unix(),
	})
}

func (m *mint) refreshToken(i issue) string {
	sealed := m.seal(ticket{grant: i.grant, serial: i.serial, end: i.at})
	if m.jwtKey == nil {
		return sealed
	}
	return m.sign(claims{ID: sealed, IssuedAt: i.at.Unix(), Expires: i.refreshEnd.Unix()})
}

func (m *mint) seal(t ticket) string {
	plain := make([]byte, ticketSize+m.padding, ticketSize+m.padding+m.aead.Overhead())
	if t.access {
		plain[0] = 1
	}
	binary.BigEndian.PutUint32(plain[1:], t.grant)
	binary.BigEndian.PutUint32(plain[5:], t.serial)
	binary.BigEndian.PutUint64(plain[9:], uint64(t.end.UnixNano()))
	return m.prefix + base64url.EncodeToString(m.aead.Seal(plain[:0], nil, plain, nil))
}

// open returns the ticket of a token of the given sort that this mint made, and otherwise nil.
func (m *mint) open(token string, access bool) *ticket {
	if m.jwtKey != nil {
		token = m.verifiedID(token)
	}
	token, prefixed := strings.CutPrefix(token, m.prefix)
	sealed, err := base64url.DecodeString(token)
	// The decoder skips line breaks, which a provider would not.
	if !prefixed || err != nil || base64url.EncodedLen(len(sealed)) != len(token) {
		return nil
	}
	plain, err := m.aead.Open(sealed[:0], nil, sealed, nil)
	if err != nil || (plain[0] == 1) != access {
		return nil
	}
	return &ticket{
		access: access,
		grant:  binary.BigEndian.Uint32(plain[1:]),
		serial: binary.BigEndian.Uint32(plain[5:]),
		end:    time.Unix(0, int64(binary.BigEndian.Uint64(plain[9:]))),
	}
}

func (m *mint) sign(c claims) string {
	c.Issuer, c.Audience = m.issuer, m.issuer+"/api"
	signed := jwtHeader + "." + base64url.EncodeToString(must(json.Marshal(c)))
	return signed + "." + m.signature(signed)
}

func (m *mint) signature(signed string) string {
	mac := hmac.New(sha256.New, m.jwtKey)
	mac.Write([]byte(signed))
	return base64url.EncodeToString(mac.Sum(nil))
}

// verifiedID returns the jti of a JWT that this mint signed, and otherwise "".
func (m *mint) verifiedID(token string) string {
	parts := strings.Split(token, ".")
	if len(parts) != 3 || parts[2] != m.signature(parts[0]+"."+parts[1]) {
		return ""
	}
	var c claims
	if json.Unmarshal(must(base64url.DecodeString(parts[1])), &c) != nil {
		return ""
	}
	return c.ID
}
