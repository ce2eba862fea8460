// Package browser holds the tests that drive the real keeper binary in headless Chromium: its
// links against two OpenID servers written by others, its dashboard, and its demo.
//
// They need Chromium (on PATH, or named by KEEPER_TEST_CHROMIUM), Node.js, and `npm ci` in e2e.
// `make browser` runs them. Every server is on loopback, and the browser can reach nothing else.
package browser
