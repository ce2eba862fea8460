//go:build !unix

package keysource

import "os/exec"

func isolate(*exec.Cmd) {}
