//go:build unix

package process

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

func TestIdleVisitorsTakeNoDescriptorsFromRefreshes(t *testing.T) {
	t.Parallel()
	s := rig.NewScene(t, sandbox.InboxOptions{})
	limited := filepath.Join(s.Dir, "limited")
	s.OK(os.WriteFile(limited, fmt.Appendf(nil, "#!/bin/sh\nulimit -n 256\nexec %q \"$@\"\n", s.Binary), 0o700))
	s.Binary = limited
	sim := s.Simulate("bank", sandbox.OAuth2, sandbox.Options{})
	s.Open(sim.Section("bank"))
	s.OK(s.Seed(sim, "bank", "one"))

	for _, address := range []string{s.Listen, s.APIListen} {
		for range 300 {
			conn, err := net.Dial("tcp", address)
			s.OK(err)
			defer conn.Close()
		}
	}
	began := time.Now()
	s.Keeper("refresh", "one")
	t.Logf("a refresh by the socket ended after %v", time.Since(began))
	_, err := s.Refresh("one")
	s.OK(err)
	t.Logf("a refresh by the API ended after %v", time.Since(began))
	page, err := http.Get(s.PublicURL + "/healthz")
	s.OK(err)
	s.OK(page.Body.Close())
	t.Logf("a visitor was answered after %v", time.Since(began))

	if log := s.Log(); strings.Contains(log, "too many open files") || !strings.Contains(log, "limit=64") {
		t.Error("keeper ran out of descriptors, or did not say that it closed idle connections")
	}
}
