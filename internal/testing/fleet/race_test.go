//go:build race

package fleet

// The race detector makes each story several times slower.
const usualSeeds = 60
