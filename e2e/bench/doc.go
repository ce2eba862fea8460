// Package bench holds the benchmarks that drive the real daemon, with durable commits, sealing and default logging.
// BenchmarkAims measures each aim beside the last release; the others give figures for sizing.
// `make bench` runs them; docs/performance.md has the method and the figures.
package bench
