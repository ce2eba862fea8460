// Package sandbox owns the stand-ins for the world outside keeper: simulated OAuth providers, an
// SMTP inbox and a scripted browser. They serve the demo, the tests and the benchmark.
//
//	p, err := sandbox.Start(sandbox.Class, sandbox.Options{AccessLife: time.Minute})
//	defer p.Close()
//	p.AllowRedirect(publicURL + "/callback/class")
//	config += p.Section("class")                          // points the real preset at p
//	page, err := sandbox.NewBrowser(nil).Consent(link, "") // a person follows a link
//	p.Inject(sandbox.Fault{Times: 1, DropAnswer: true})    // the next reply is lost
//	p.Revoke("acme")
//	p.Books().Replays                                      // what the provider saw
//
// Each simulator follows its provider's public documentation, not keeper's preset, so that a wrong
// preset fails against it. Where the documentation is silent, it follows RFC 6749.
//
// Everything runs inside a testing/synctest bubble when given a Network made in that bubble; close
// what you start before the bubble ends. All but the HMRC, eBay, Shopify and Instagram simulators
// also run on real loopback sockets, when given a nil *Network.
// Providers, inboxes and networks are safe for concurrent use.
package sandbox
