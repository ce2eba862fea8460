//go:build unix && race

package rig

const raceEnabled = true
