//go:build linux

package container

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

const (
	user = 65532
	firm = "firm" // a connection, and its account at the provider
)

// config is the manual's keeper.toml at this test's addresses, with more sections.
func (h *host) config(sections ...string) string {
	head := strings.NewReplacer(":8080", h.Listen, ":8081", h.APIListen, "https://connect.example.com", h.PublicURL).Replace(manualConfig())
	return head + "api_key_file = 'api-key'\n" + h.Inbox.Section("connect@example.com", rig.Operator) + strings.Join(sections, "\n")
}

// write makes a file that belongs to root and a group.
func (h *host) write(path, text string, mode fs.FileMode, group int) {
	h.T.Helper()
	h.OK(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), mode), os.Chown(path, 0, group)))
}

// holdAnswer returns once the provider has replaced a refresh token, and keeps the answer back until release.
func (h *host) holdAnswer(sim *sandbox.Provider) (release func()) {
	h.T.Helper()
	rotated, released := make(chan struct{}), make(chan struct{})
	sim.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) {
		close(rotated)
		select {
		case <-released:
		case <-h.T.Context().Done():
		}
	}})
	select {
	case <-rotated:
	case <-time.After(rig.Patience):
		h.T.Fatal("no refresh came")
	}
	return func() { close(released) }
}

// unharmed checks that the grant is still refreshed and served, and that no used token was ever sent.
func (h *host) unharmed(sim *sandbox.Provider) {
	h.T.Helper()
	h.Refreshed(sim, 1, firm)
	h.Until("a token that works", func() error {
		token, err := h.Token(firm)
		return errors.Join(err, rig.Want(sim.AccessValid(token.AccessToken), "the provider does not take it"))
	})
	if books := sim.Books(); books.Replays > 0 {
		h.T.Errorf("the provider saw %+v", books)
	}
}

func TestTheMainJobAsComposeRunsIt(t *testing.T) {
	h, service := newHost(t), compose()
	sim := h.Simulate("bank", sandbox.OAuth2, sandbox.Options{TLS: true, AccessLife: 3 * time.Second, EndOnReuse: true})
	h.write(h.Dir+"/config/keeper.toml", h.config("[schedule]\nrefresh = '@every 1s'\ntimezone = 'Australia/Sydney'", sim.Section("bank")), 0o640, user)
	h.write(h.Dir+"/config/api-key", rig.APIKey, 0o640, user)
	h.write(h.Dir+"/own-ca.pem", string(sandbox.CertificatePEM()), 0o644, 0)
	options := append(service.options(h.Dir), "--volume="+h.Dir+"/own-ca.pem:/etc/ssl/certs/own-ca.pem:ro")
	healthy := func() error {
		_, err := h.try("", append([]string{"exec", name}, service.Healthcheck.Test[1:]...)...)
		return err
	}
	h.start(options)
	h.Until("the health check to pass", healthy)

	process := "/proc/" + h.inspect(".State.Pid")
	status := string(must(os.ReadFile(process + "/status")))
	for _, line := range []string{`Name:\tkeeper`, `NSpid:\t\d+\t1`, `Uid:(\t65532){4}`, `Gid:(\t65532){4}`, `CapBnd:\t0+`, `NoNewPrivs:\t1`} {
		if !regexp.MustCompile(`(?m)^` + line + `$`).MatchString(status) {
			t.Errorf("no line %s in the status of the container's process:\n%s", line, status)
		}
	}
	if err := os.WriteFile(process+"/root/etc/new", nil, 0o600); !errors.Is(err, syscall.EROFS) {
		t.Errorf("writing to the root file system gives %v", err)
	}

	h.keeper("connect", firm, "--provider", "bank", "--email", rig.Address(firm), "--send")
	_, err := sandbox.NewBrowser(nil).Consent(h.Mail(rig.Address(firm), 1).Link("/r/"), firm)
	h.OK(err)
	h.Becomes(firm, connection.Active)
	h.unharmed(sim)
	// An import from standard input is the command that needs /tmp.
	_, err = h.try("id,provider,email,refresh_token\nother,bank,other@example.com,unused\n", "exec", "--interactive", name, "keeper", "import", "--dry-run", "-")
	h.OK(err)

	release := h.holdAnswer(sim)
	stopped := make(chan error, 1)
	go func() {
		_, err := h.try("", "stop", name)
		stopped <- err
	}()
	h.logs("stopping once the refreshes in flight are stored")
	time.Sleep(11 * time.Second) // past the 10 seconds that Docker and Podman give by default
	release()
	h.OK(<-stopped)
	if code := h.inspect(".State.ExitCode"); code != "0" {
		t.Errorf("it exited with %s", code)
	}

	h.start(options)
	h.Until("the new container's health check to pass", healthy)
	h.unharmed(sim)
	h.want(h.keeper("list"), firm, "active")
	if h.Drained(); len(h.Inbox.Messages()) != 1 {
		t.Errorf("there are %d mails, want only the invitation", len(h.Inbox.Messages()))
	}
}

// project writes a Secret as the kubelet does: each name is a link through ..data, and an update moves that link.
func (h *host) project(folder string, spec podSpec, files map[string]string) {
	h.T.Helper()
	version := ".." + rand.Text()
	old, _ := os.Readlink(folder + "/..data")
	for file, text := range files {
		h.write(filepath.Join(folder, version, file), text, spec.Volumes[0].Secret.DefaultMode, spec.SecurityContext.FSGroup)
		if old == "" {
			h.OK(os.Symlink("..data/"+file, filepath.Join(folder, file)))
		}
	}
	h.OK(errors.Join(os.Symlink(version, folder+"/..next"), os.Rename(folder+"/..next", folder+"/..data")))
	if old != "" {
		h.OK(os.RemoveAll(filepath.Join(folder, old)))
	}
}

// shareWithGroup does to a volume what fsGroup does.
func (h *host) shareWithGroup(volume string, group int) {
	h.T.Helper()
	h.OK(filepath.Walk(volume, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		mode := info.Mode() | 0o660
		if info.IsDir() {
			mode |= fs.ModeSetgid | 0o110
		}
		return errors.Join(os.Lchown(path, -1, group), os.Chmod(path, mode))
	}))
}

// answers waits for a probe of the manifest to give a status.
func (h *host) answers(p httpProbe, status int) {
	h.T.Helper()
	address := "http://" + map[string]string{"8080": h.Listen, "8081": h.APIListen}[p.HTTPGet.Port] + p.HTTPGet.Path
	h.Until(address, func() error {
		page, err := sandbox.NewBrowser(nil).Open(address)
		return errors.Join(err, rig.Want(page.Status == status, "it gives %d, want %d", page.Status, status))
	})
}

func TestOnPostgreSQLWithVolumesAsKubernetesMountsThem(t *testing.T) {
	h, spec := newHost(t), pod()
	container, db := spec.Containers[0], pgtest.NewServer(t)
	sim := h.Simulate("bank", sandbox.OAuth2, sandbox.Options{AccessLife: 3 * time.Second, EndOnReuse: true})
	secret := map[string]string{
		"keeper.toml":  h.config("[store]\nkey_file = 'store-key'\npostgres_url_file = 'postgres-url'", rig.Brisk),
		"api-key":      rig.APIKey,
		"store-key":    base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32]),
		"postgres-url": db.URL(t),
	}
	options := []string{"--read-only", "--cap-drop=ALL", fmt.Sprint("--group-add=", spec.SecurityContext.FSGroup)}
	for _, m := range container.Mounts {
		folder, mode := filepath.Join(h.Dir, m.Name), "ro"
		h.OK(os.Mkdir(folder, 0o755))
		if !m.ReadOnly {
			mode = "rw"
			h.shareWithGroup(folder, spec.SecurityContext.FSGroup)
		}
		options = append(options, "--volume="+folder+":"+m.Path+":"+mode)
	}
	h.project(h.Dir+"/config", spec, secret)
	startWithoutDatabase := func() {
		h.start(options)
		h.answers(container.Startup, http.StatusOK)
		h.answers(container.Liveness, http.StatusOK)
		h.answers(container.Readiness, http.StatusServiceUnavailable)
	}

	db.Stop(t)
	startWithoutDatabase()
	for _, command := range []string{"health", "status"} {
		said, err := h.try("", "exec", name, "keeper", command)
		h.OK(rig.Want(err != nil, "keeper %s passed: %s", command, said))
		h.want(said, "waiting for the database")
		t.Logf("keeper %s:\n%s", command, said)
	}
	h.keeper("health", "--live")
	db.Start(t)
	h.answers(container.Readiness, http.StatusOK)

	secret["keeper.toml"] += sim.Section("bank")
	h.project(h.Dir+"/config", spec, secret)
	h.want(h.keeper("reload"), "Reloaded /etc/keeper/keeper.toml")
	h.OK(h.Seed(sim, "bank", firm))
	h.unharmed(sim)

	// The database goes during a refresh, and the pod is killed. Only the volume has the new token.
	release := h.holdAnswer(sim)
	db.Stop(t)
	release()
	h.Until("the answer to be saved", func() error {
		saved, err := os.ReadFile(h.Dir + "/state/answers.0")
		return errors.Join(err, rig.Want(strings.Trim(string(saved), "\x00") != "", "the file is empty"))
	})
	h.answers(container.Readiness, http.StatusServiceUnavailable)
	h.answers(container.Liveness, http.StatusOK)
	h.podman("stop", "--time=0", name)
	h.shareWithGroup(h.Dir+"/state", spec.SecurityContext.FSGroup)
	startWithoutDatabase()
	db.Start(t)
	h.answers(container.Readiness, http.StatusOK)
	h.unharmed(sim)
}
