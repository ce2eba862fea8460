//go:build unix

package acceptance

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

func TestTheShippedConfigurationStartsAsItIs(t *testing.T) {
	t.Parallel()
	s := rig.NewScene(t, sandbox.InboxOptions{})
	shipped, err := os.ReadFile("../../../keeper.toml")
	s.OK(err)
	private := "127.0.0.1:8081"
	log, running := startWith(s, string(shipped))
	if !running && strings.Contains(log, "address already in use") {
		t.Log("its ports are taken on this machine, so free ones stand in")
		private = s.APIListen
		log, running = startWith(s, strings.NewReplacer("127.0.0.1:8080", s.Listen, "127.0.0.1:8081", private).Replace(string(shipped)))
	}
	if !running {
		t.Fatalf("keeper did not start:\n%s", log)
	}

	health, err := sandbox.NewBrowser(nil).Open("http://" + private + "/healthz")
	s.OK(errors.Join(err, rig.Want(health.Status == http.StatusOK, "/healthz: %d %s", health.Status, health.Body)))
	s.Keeper("status")
	s.Keeper("mail", "test", user)
	if mail, _ := filepath.Glob(filepath.Join(s.Dir, "keeper-data", "mail", "*.eml")); len(mail) != 1 {
		t.Errorf("the mail folder holds %v, want one file", mail)
	}
}

// startWith runs a plain `keeper run` beside the given file. It goes by the log, since whatever
// answers on a fixed port may be another program.
func startWith(s *rig.Scene, config string) (log string, running bool) {
	s.OK(os.WriteFile(s.ConfigPath(), []byte(config), 0o600))
	out, err := os.Create(filepath.Join(s.Dir, "keeper.log"))
	s.OK(err)
	defer out.Close()
	cmd := s.Command()
	cmd.Args, cmd.Stderr = []string{s.Binary, "run"}, out
	cmd.Env = append(cmd.Env, "KEEPER_CONFIG=", "STATE_DIRECTORY=")
	s.OK(cmd.Start())
	exit := make(chan error, 1)
	go func() { exit <- cmd.Wait() }()
	s.T.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		if err := <-exit; running && err != nil {
			s.T.Errorf("stopping: %v", err)
		}
	})
	s.Until("keeper to start or end", func() error {
		running = strings.Contains(s.Log(), "keeper is running")
		return rig.Want(running || len(exit) > 0, "it has done neither")
	})
	return s.Log(), running
}

func TestASecondDaemonExitsAndSaysWhy(t *testing.T) {
	t.Parallel()
	s := rig.NewScene(t, sandbox.InboxOptions{})
	sim := s.Simulate("class", sandbox.Class, sandbox.Options{AccessLife: 3 * time.Second, EndOnReuse: true})
	s.Open(rig.Brisk, sim.Section("class"))
	s.OK(s.Seed(sim, "class", firm))

	for _, args := range [][]string{{"run"}, {"run", "--once"}} {
		if said := s.Refused(args...); !strings.Contains(said, "already running") || !strings.Contains(said, "keeper.db") {
			t.Errorf("keeper %v said: %s", args, said)
		}
	}

	s.Refreshed(sim, 2, firm)
	if listed := s.Keeper("list"); !strings.Contains(listed, firm) {
		t.Errorf("through the first daemon's socket, list printed: %s", listed)
	}
}
