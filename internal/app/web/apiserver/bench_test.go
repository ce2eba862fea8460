package apiserver

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
	"keeper/jobs"
)

// BenchmarkTokenReads has 32 clients read 1 KB tokens at random from 100,000 connections, and
// reports the rate as a share of that of a handler that only writes a reply of the same size.
func BenchmarkTokenReads(b *testing.B) {
	const stored = 100_000
	w := newWorld(b, sandbox.OAuth2, sandbox.Options{})
	for first := 0; first < stored; first += jobs.MaxImport {
		rows := make([]jobs.Row, jobs.MaxImport)
		for i := range rows {
			token := secret.Value(fmt.Sprintf("%01024d", first+i))
			rows[i] = jobs.Row{ID: fmt.Sprint(first + i), Fields: connection.Fields{
				Provider: "bank", Email: "accounts@example.com", AccessToken: token, RefreshToken: token, AccessExpiresAt: time.Now().Add(time.Hour),
			}}
		}
		webtest.Must(w.e.Import(w.Context(), rows, false, false))
	}
	reply := w.do(200, "GET /v1/connections/0/token", "").Body.Bytes()
	keeper := httptest.NewServer(w.handler)
	defer keeper.Close()
	bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(reply)
	}))
	defer bare.Close()

	const round = 10_000
	var inKeeper, inBare time.Duration
	reads := 0
	for b.Loop() {
		inKeeper += load(b, keeper, round, stored)
		inBare += load(b, bare, round, stored)
		reads += round
	}
	b.ReportMetric(float64(reads)/inKeeper.Seconds(), "reads/s")
	b.ReportMetric(inBare.Seconds()/inKeeper.Seconds(), "of-bare")
}

// load writes its requests by hand, since a costly client would flatter the ratio.
func load(b *testing.B, server *httptest.Server, requests, stored int) time.Duration {
	var sent atomic.Int64
	var clients sync.WaitGroup
	start := time.Now()
	for range 32 {
		clients.Go(func() {
			conn := webtest.Must(net.Dial("tcp", server.Listener.Addr().String()))
			defer conn.Close()
			for replies := bufio.NewReader(conn); sent.Add(1) <= int64(requests); {
				fmt.Fprintf(conn, "GET /v1/connections/%d/token HTTP/1.1\r\nHost: keeper\r\nAuthorization: Bearer %s\r\n\r\n", rand.IntN(stored), testKey)
				resp, err := http.ReadResponse(replies, nil)
				if err != nil || resp.StatusCode != http.StatusOK {
					b.Error(resp, err)
					return
				}
				_, _ = io.Copy(io.Discard, resp.Body)
				resp.Body.Close()
			}
		})
	}
	clients.Wait()
	return time.Since(start)
}
