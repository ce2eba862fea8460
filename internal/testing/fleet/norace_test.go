//go:build !race

package fleet

const usualSeeds = 300
