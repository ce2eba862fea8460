package sandbox

import (
	"errors"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestFaultsPlayInTurnAndOnlySomeSpendTheToken(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Class, Options{})
		token := c.Seed("acme").RefreshToken
		c.Inject(Fault{Times: 2, Status: 503, Body: "<html>", Header: http.Header{"Retry-After": {"120"}}})
		c.Inject(Fault{Times: 1, Drop: true})
		c.Inject(Fault{Times: 1, DropAnswer: true})
		for range 2 {
			r := c.refresh(token).is(t, 503, "")
			equal(t, "answer", r.header.Get("Retry-After")+r.body, "120<html>")
		}
		equal(t, "dropped, unspent", []bool{c.refresh(token).err != nil, c.RefreshValid(token)}, []bool{true, true})
		equal(t, "dropped, spent", []bool{c.refresh(token).err != nil, c.RefreshValid(token)}, []bool{true, false})
		c.refresh(token).is(t, 400, "invalid_grant")
		equal(t, "books", []int{c.Books().TokenRequests, c.Books().Refreshes}, []int{5, 1})
	})
}

func TestHooksAndEditsApplyToOneAccountUntilLifted(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, OAuth2, Options{})
		seen := make(chan int, 8)
		look := func(r TokenRequest) { seen <- c.Account(r.Account).Refreshes }
		lift := c.Inject(Fault{Account: "acme", OnArrival: look, OnAnswer: look, Edit: func(f map[string]any) { f["expires_in"] = "7" }})
		equal(t, "another account", c.refresh(c.Seed("other").RefreshToken).text("expires_in"), "")
		r := c.refresh(c.Seed("acme").RefreshToken)
		equal(t, "edited", r.text("expires_in"), "7")
		lift()
		lift()
		equal(t, "once lifted", c.refresh(r.text("refresh_token")).ok(t).text("expires_in"), "")
		equal(t, "refreshes seen by the hooks", []int{<-seen, <-seen, len(seen)}, []int{0, 1, 0})
	})
}

func TestAnOutageCutsHungRequestsAndRefusesNewOnes(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Class, Options{})
		token, arrived, done := c.Seed("acme").RefreshToken, make(chan bool), make(chan reply)
		c.Inject(Fault{Times: 1, Hang: true, OnArrival: func(TokenRequest) { arrived <- true }})
		go func() { done <- c.refresh(token) }()
		<-arrived
		c.Down()
		equal(t, "cut", (<-done).err != nil, true)
		equal(t, "refused", errors.Is(c.refresh(token).err, syscall.ECONNREFUSED), true)
		noError(t, c.Up())
		c.refresh(token).ok(t)
	})
}

func TestAClientThatLeavesASlowProviderLosesItsToken(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, Class, Options{Latency: 2 * time.Second})
		began := time.Now()
		var all sync.WaitGroup
		for range 7 {
			all.Go(func() { c.refresh(c.Seed("other").RefreshToken) })
		}
		all.Wait()
		equal(t, "time taken", time.Since(began), 2*time.Second)

		token := c.Seed("acme").RefreshToken
		c.http.Timeout = time.Second
		equal(t, "timed out, spent", []bool{c.refresh(token).err != nil, c.RefreshValid(token)}, []bool{true, false})
		synctest.Wait()
		equal(t, "concurrency", []int{c.Books().PeakConcurrency, c.Books().InFlight}, []int{7, 0})
	})
}
