package providers

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

func grantTokens(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{`+pair+`}`) }

func TestARequestThatMayHaveArrivedIsNeverSentAgain(t *testing.T) {
	drop := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(code)
		}
	}
	cut := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "999")
		_, _ = io.WriteString(w, `refresh_token=R2&access_token=A`)
	}
	for _, c := range []struct {
		name    string
		handler http.HandlerFunc
		want    string
	}{
		{"dropped", drop, "time unanswered"}, {"cut", cut, "time unanswered rotated=R2"},
		{"302", status(302), "time"}, {"307", status(307), "time"}, {"408", status(408), "time"},
		{"429", status(429), "time rest=30s"}, {"500", status(500), "time"}, {"502", status(502), "time unanswered"},
	} {
		// Fortis's POST has no body. The first refresh leaves a connection to be reused.
		for _, preset := range []string{"oauth2", "fortis"} {
			var requests atomic.Int32
			p := mustLoad(t, preset, "headers.developer-id = 'DEV'\n"+serve(t, func(w http.ResponseWriter, r *http.Request) {
				if requests.Add(1) == 1 {
					grantTokens(w, r)
				} else {
					c.handler(w, r)
				}
			}), Options{})
			same(t, "first", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2")
			_, err := p.Refresh(t.Context(), stored, nil)
			same(t, preset+" "+c.name, failed(err), c.want)
			same(t, preset+" "+c.name+" requests", requests.Load(), 2)
			same(t, "the error shows the query", strings.Contains(err.Error(), "client_secret"), false)
		}
	}
}

func TestARequestThatNeverLeftIsRepeatedOnce(t *testing.T) {
	for refusals, want := range map[int32]string{1: "A2 R2", 2: "time"} {
		var dials atomic.Int32
		p := mustLoad(t, "oauth2", serve(t, grantTokens), Options{Dial: func(ctx context.Context, network, addr string) (net.Conn, error) {
			if dials.Add(1) <= refusals {
				return nil, errors.New("connection refused")
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		}})
		same(t, "outcome", outcome(p.Refresh(t.Context(), stored, nil)), want)
		same(t, "dials", dials.Load(), 2)
	}
}

func TestOnlyAConnectionThatWasBusyAMomentAgoIsReused(t *testing.T) {
	for setting, want := range map[string]string{"": "1 1 2", "reuse_connections = false": "1 2 3"} {
		synctest.Test(t, func(t *testing.T) {
			network := sandbox.NewNetwork()
			listener, err := network.Listen("")
			if err != nil {
				t.Fatal(err)
			}
			server := &http.Server{Handler: http.HandlerFunc(grantTokens)}
			go func() { _ = server.Serve(listener) }()
			defer server.Close()
			var dials atomic.Int32
			p := mustLoad(t, "oauth2", urlsAt("http://"+listener.Addr().String())+setting, Options{
				Dial: func(ctx context.Context, kind, addr string) (net.Conn, error) {
					dials.Add(1)
					return network.Dial(ctx, kind, addr)
				},
			})
			var counts []string
			for _, pause := range []time.Duration{0, 100 * time.Millisecond, 900 * time.Millisecond} {
				time.Sleep(pause)
				same(t, "outcome", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2")
				counts = append(counts, fmt.Sprint(dials.Load()))
			}
			same(t, "connections made", strings.Join(counts, " "), want)
		})
	}
}

// serveTLS starts a server that also offers HTTP/2, and returns a client of it.
func serveTLS(t testing.TB, settings string, trusted bool, handler http.HandlerFunc) *Provider {
	t.Helper()
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2 = true
	server.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	p := mustLoad(t, "oauth2", urlsAt(server.URL)+settings, Options{})
	if trusted {
		roots := x509.NewCertPool()
		roots.AddCert(server.Certificate())
		p.transport.client.Transport.(*http.Transport).TLSClientConfig.RootCAs = roots
	}
	return p
}

func TestANewConnectionResumesItsTLSSessionAndSpeaksHTTP1(t *testing.T) {
	p := serveTLS(t, "reuse_connections = false", true, func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, "access_token=HTTP%d&refresh_token=resumed:%t", r.ProtoMajor, r.TLS.DidResume)
	})
	same(t, "first", outcome(p.Refresh(t.Context(), stored, nil)), "HTTP1 resumed:false")
	same(t, "second", outcome(p.Refresh(t.Context(), stored, nil)), "HTTP1 resumed:true")
}

func TestAnUntrustedCertificateSpendsNothing(t *testing.T) {
	_, err := serveTLS(t, "", false, grantTokens).Refresh(t.Context(), stored, nil)
	same(t, "outcome", failed(err), "time")
	contains(t, err.Error(), "could not reach 127.0.0.1", "certificate")
}

func TestEachBasicStyleWorksAtItsKindOfServer(t *testing.T) {
	for _, c := range []struct {
		style, secret string
		decodes       bool
		want          string
	}{
		{"basic_raw", "abc=", false, "A2 R2"}, {"basic", "abc=", false, "operator invalid_client"},
		{"basic", "abc%", true, "A2 R2"}, {"basic_raw", "abc%", true, "operator invalid_client"},
	} {
		urls := serve(t, func(w http.ResponseWriter, r *http.Request) {
			_, password, _ := r.BasicAuth()
			if c.decodes {
				password, _ = url.QueryUnescape(password)
			}
			if password != c.secret {
				http.Error(w, `{"error":"invalid_client"}`, http.StatusUnauthorized)
				return
			}
			grantTokens(w, r)
		})
		p := mustLoad(t, "oauth2", urls+fmt.Sprintf("client_auth = %q\nclient_secret = %q", c.style, c.secret), Options{})
		same(t, c.style+" "+c.secret, outcome(p.Refresh(t.Context(), stored, nil)), c.want)
	}
}

func TestARevocationIsRepeatedUnlessThatCouldVoidTheSecret(t *testing.T) {
	for setting, want := range map[string]int{"": 3, "one_strike = true": 1} {
		synctest.Test(t, func(t *testing.T) {
			p, server := scripted(t, "oauth2", exampleURLs+"revoke_url = './revoke'\n"+setting)
			server.status = http.StatusServiceUnavailable
			same(t, "outcome", failed(p.Revoke(t.Context(), stored)), "time")
			same(t, "requests", len(server.sent), want)

			server.status, server.body = http.StatusBadRequest, `{"error":"invalid_grant"}`
			same(t, "a token that may be another client's", failed(p.Revoke(t.Context(), stored)), "time invalid_grant")
		})
	}
}

// BenchmarkRefresh holds a refresh over TLS, with 1 KB tokens, against the same request from a bare client.
func BenchmarkRefresh(b *testing.B) {
	token := strings.Repeat("t", 1024)
	reply := []byte(`{"access_token":"` + token + `","refresh_token":"` + token + `","expires_in":3600,"token_type":"bearer","scope":"a b"}`)
	handler := func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(reply) }
	b.Run("bare", func(b *testing.B) {
		p := serveTLS(b, "", true, handler)
		for b.Loop() {
			resp, err := p.transport.client.PostForm(p.settings.TokenURL, url.Values{"refresh_token": {token}})
			if err != nil {
				b.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, resp.Body)
			_ = resp.Body.Close()
		}
	})
	for _, c := range [][2]string{{"reused", ""}, {"resumed", "reuse_connections = false"}} {
		b.Run(c[0], func(b *testing.B) {
			p := serveTLS(b, c[1], true, handler)
			for b.Loop() {
				if _, err := p.Refresh(b.Context(), connection.Grant{RefreshToken: secret.Value(token)}, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
