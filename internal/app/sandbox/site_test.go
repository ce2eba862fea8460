package sandbox

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/duration"
)

func (c client) open(address string, pairs ...string) reply {
	return c.do(must(http.NewRequest(http.MethodGet, address+"?"+with(url.Values{}, pairs...).Encode(), nil)))
}

func TestAProvidersHostNamesExistOnlyInMemoryAndEachServesOnlyItsPart(t *testing.T) {
	_, err := Start(HMRC, Options{})
	equal(t, "refused on real sockets", err != nil && strings.Contains(err.Error(), "needs Options.Network"), true)

	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, HMRC, Options{}).withStyle("body")
		start(t, n, Shopify, Options{})
		equal(t, "the token path at the sign-in host", c.post("https://www.tax.service.gov.uk/oauth/token", url.Values{}).status, 404)
		equal(t, "the sign-in path at the API's host", c.open("https://api.service.hmrc.gov.uk/oauth/authorize").status, 404)
		for _, addr := range []string{"example.com:443", "api.service.hmrc.gov.uk:80", "a.b.myshopify.com:443", "myshopify.com:443"} {
			_, err := n.Dial(t.Context(), "tcp", addr)
			equal(t, addr+" is refused", err != nil && strings.Contains(err.Error(), "loopback only"), true)
		}
	})
}

func TestHMRCEndsTheOldPairAtOnceAndTheGrantAfter18Months(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c, end := start(t, n, HMRC, Options{RateLimit: -1}).withStyle("body"), time.Now().AddDate(0, 18, 0)
		for _, link := range []string{c.link(), c.link("scope", "hello", "code_challenge", "abc"), c.link("scope", "hello", "client_secret", "s")} {
			equal(t, "status", must(NewBrowser(n).Open(link)).Status, 400)
		}
		c.exchange("unknown").is(t, 400, "invalid_request")
		c.exchange(c.code("scope", "hello"), "code_verifier", "unasked").is(t, 400, "invalid_request")
		first := c.exchange(c.code("scope", "hello")).ok(t)
		c.withStyle("basic").refresh(first.text("refresh_token")).is(t, 400, "invalid_request")
		c.withSecret("wrong").refresh(first.text("refresh_token")).is(t, 401, "invalid_client")

		second := c.refresh(first.text("refresh_token")).ok(t)
		equal(t, "the old access token", must(c.Call(first.text("access_token"))), 401)
		equal(t, "the new one", must(c.Call(second.text("access_token"))), 200)
		c.refresh(first.text("refresh_token")).is(t, 400, "invalid_grant")

		time.Sleep(time.Until(end) - time.Second)
		last := c.refresh(second.text("refresh_token")).ok(t)
		time.Sleep(time.Second)
		c.refresh(last.text("refresh_token")).is(t, 400, "invalid_grant")
	})
}

func TestEbayTakesOnlyTheRuNameAndStatesTheGrantsLifeOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, Ebay, Options{})
		named := []string{"redirect_uri", ebay.redirectName, "scope", ebayScope}
		equal(t, "a URL in its place", must(NewBrowser(n).Open(c.link("scope", ebayScope))).Status, 400)
		c.exchange(c.code(named...)).is(t, 400, "invalid_grant")

		first := c.exchange(c.code(named...), named[:2]...).ok(t)
		equal(t, "life", first.fields["refresh_token_expires_in"], any(47304000.0))
		equal(t, "the user, without the scope", must(c.Call(first.text("access_token"))), 403)
		token := first.text("refresh_token")
		c.withStyle("body").refresh(token).is(t, 401, "invalid_client")
		c.refresh(token, "scope", ebayIdentityScope).is(t, 400, "invalid_scope")
		equal(t, "fields of a refresh", len(c.refresh(token).ok(t).fields), 3)

		time.Sleep(47304000 * time.Second)
		c.refresh(token).is(t, 400, "invalid_grant")
	})
}

func TestShopifyBindsAGrantToItsShopAndKeepsASpentTokenUntilTheNextIsUsed(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, Shopify, Options{}).withStyle("body")
		code := func() string {
			link := strings.Replace(c.link("response_type", "", "scope", "read_orders,read_products"), "*", "north", 1)
			back := c.sentBack(link, "allow", "")
			equal(t, "shop", back.Get("shop"), "north.myshopify.com")
			return back.Get("code")
		}
		at := func(shop string, pairs ...string) reply {
			return c.post(strings.Replace(c.TokenURL, "*", shop, 1), with(url.Values{}, pairs...))
		}
		refresh := func(shop string, from reply) reply {
			return at(shop, "grant_type", "refresh_token", "refresh_token", from.text("refresh_token"))
		}
		lasting := at("north", "code", code()).ok(t)
		equal(t, "fields without expiring=1", len(lasting.fields), 2)
		equal(t, "its token at the API", must(c.Call(lasting.text("access_token"))), 401)

		at("south", "code", code(), "expiring", "1").is(t, 400, "invalid_request")
		first := at("north", "code", code(), "expiring", "1").ok(t)
		equal(t, "scope", first.text("scope"), "read_orders,read_products")
		equal(t, "its token at the API", must(c.Call(first.text("access_token"))), 200)
		refresh("south", first).is(t, 401, "invalid_request")
		equal(t, "misdirected", c.Books().Misdirected, 2)

		refresh("north", first).ok(t)
		time.Sleep(29 * duration.Day)
		second := refresh("north", first).ok(t)
		third := refresh("north", second).ok(t)
		refresh("north", first).is(t, 401, "invalid_request")
		time.Sleep(30 * duration.Day)
		refresh("north", second).is(t, 401, "invalid_request")

		time.Sleep(59 * duration.Day)
		fourth := refresh("north", third).ok(t)
		time.Sleep(duration.Day) // within the 30 days, but past its own 90
		refresh("north", third).is(t, 401, "invalid_request")

		at("north", "code", code(), "expiring", "1").ok(t)
		refresh("north", fourth).is(t, 401, "invalid_request")
	})
}

func TestInstagramTradesAnHourFor60DaysAndRenewsThoseOnceADayOld(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, Instagram, Options{}).withStyle("body")
		lengthen := func(token, secret string) reply {
			return c.open("https://graph.instagram.com/access_token", "grant_type", "ig_exchange_token", "client_secret", secret, "access_token", token)
		}
		renew := func(token string) reply {
			return c.open("https://graph.instagram.com/refresh_access_token", "grant_type", "ig_refresh_token", "access_token", token)
		}
		refused := func(what string, r reply, code string) {
			t.Helper()
			equal(t, what+": "+r.body, r.status == 400 && strings.Contains(r.body, `"code":`+code), true)
		}
		refused("a made-up code", c.exchange("unknown"), "400")
		short := c.exchange(c.code("scope", instagramBasic)).ok(t).fields["data"].([]any)[0].(map[string]any)["access_token"].(string)
		refused("renewing the short token", renew(short), "100")
		refused("a wrong secret", lengthen(short, "wrong"), "100")
		first := lengthen(short, c.secret).ok(t)
		equal(t, "life", first.fields["expires_in"], any(5184000.0))

		time.Sleep(23 * time.Hour)
		refused("the short token after its hour", lengthen(short, c.secret), "190")
		refused("renewing too soon", renew(first.text("access_token")), "100")
		equal(t, "too early", c.Books().TooEarly, 1)
		time.Sleep(time.Hour)
		second := renew(first.text("access_token")).ok(t).text("access_token")

		time.Sleep(60*duration.Day - time.Second)
		equal(t, "at the API", must(c.Call(second)), 200)
		time.Sleep(time.Second)
		refused("renewing too late", renew(second), "190")
	})
}
