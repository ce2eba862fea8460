//go:build unix

package packaging

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
)

// installation is a keeper binary outside the checkout: $KEEPER_TEST_BINARY, or else one built here.
// With $KEEPER_TEST_PACKAGED it is the package's, and the test overwrites /etc/keeper as root.
type installation struct {
	*testing.T
	binary, home               string
	config, credentials, state string
	service                    *syscall.Credential // nil unless packaged
}

func install(t *testing.T) *installation {
	home := t.TempDir()
	in := &installation{
		T: t, binary: os.Getenv("KEEPER_TEST_BINARY"), home: home, config: filepath.Join(home, "keeper.toml"),
		credentials: t.TempDir(), state: filepath.Join(home, "keeper-data"),
	}
	if in.binary == "" {
		in.binary = filepath.Join(t.TempDir(), "keeper")
		if out, err := exec.Command("go", "build", "-o", in.binary, "keeper/cmd/keeper").CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	if os.Getenv("KEEPER_TEST_PACKAGED") != "" {
		u, err := user.Lookup("keeper")
		in.check(err)
		uid, _ := strconv.Atoi(u.Uid)
		gid, _ := strconv.Atoi(u.Gid)
		in.service = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		in.home, in.config, in.credentials, in.state = "/", "/etc/keeper/keeper.toml", "/etc/keeper/credentials", "/var/lib/keeper"
	}
	return in
}

func (in *installation) check(err error) {
	in.Helper()
	if err != nil {
		in.Fatal(err)
	}
}

func (in *installation) eventually(what string, condition func() bool) {
	in.Helper()
	for until := time.Now().Add(time.Minute); !condition(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(until) {
			in.Fatalf("waited in vain until %s", what)
		}
	}
}

func (in *installation) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = in.home, []string{"PATH=" + filepath.Dir(in.binary) + ":" + os.Getenv("PATH")}
	if in.service == nil {
		cmd.Env = append(cmd.Env, "CREDENTIALS_DIRECTORY="+in.credentials)
	}
	return cmd
}

// keeper runs a command as the operator would: with no --config, and for the package as root.
func (in *installation) keeper(args ...string) []byte {
	in.Helper()
	cmd, said := in.command(in.binary, args...), new(bytes.Buffer)
	cmd.Stderr = said
	out, err := cmd.Output()
	if err != nil {
		in.Fatalf("keeper %s: %v\n%s", strings.Join(args, " "), err, said)
	}
	return out
}

func (in *installation) status(id string) string {
	var page struct{ Connections []struct{ ID, Status string } }
	in.check(json.Unmarshal(in.keeper("list", "--json"), &page))
	for _, c := range page.Connections {
		if c.ID == id {
			return c.Status
		}
	}
	return ""
}

// serviceFolder makes a folder that the service owns, and can reach.
func (in *installation) serviceFolder() string {
	folder, err := os.MkdirTemp("", "keeper-service-")
	in.check(err)
	in.Cleanup(func() { _ = os.RemoveAll(folder) })
	in.giveToService(folder)
	return folder
}

func (in *installation) giveToService(path string) {
	if in.service != nil {
		in.check(os.Chown(path, int(in.service.Uid), int(in.service.Gid)))
	}
}

// start does for the daemon what the unit has systemd do, short of the sandboxing.
func (in *installation) start(api string) (stop func()) {
	copies := in.serviceFolder()
	sources, err := os.ReadDir(in.credentials)
	in.check(err)
	for _, source := range sources {
		data, err := os.ReadFile(filepath.Join(in.credentials, source.Name()))
		in.check(err)
		path := filepath.Join(copies, "keeper_"+source.Name())
		in.check(os.WriteFile(path, data, 0o400))
		in.giveToService(path)
	}
	cmd, log := in.command(in.binary, "run", "--config", in.config), new(bytes.Buffer)
	cmd.Env = []string{
		"CREDENTIALS_DIRECTORY=" + copies, "KEEPER_CREDENTIALS_SOURCE=" + in.credentials,
		"RUNTIME_DIRECTORY=" + in.serviceFolder(), "STATE_DIRECTORY=" + in.state,
	}
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Credential: in.service}
	in.check(cmd.Start())
	stop = func() {
		if cmd.ProcessState != nil {
			return
		}
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if err := cmd.Wait(); err != nil || in.Failed() {
			in.Errorf("the daemon ended with %v, after saying:\n%s", err, log)
		}
	}
	in.Cleanup(stop)
	in.eventually("the daemon is healthy", func() bool {
		reply, err := http.Get("http://" + api + "/healthz")
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
	})
	return stop
}

func (in *installation) checkOwners() {
	in.Helper()
	in.check(filepath.Walk(in.state, func(path string, info fs.FileInfo, err error) error {
		if err == nil && in.service != nil && info.Sys().(*syscall.Stat_t).Uid != in.service.Uid {
			in.Errorf("root left %s, which the service does not own", path)
		}
		return err
	}))
}

func (in *installation) freeAddresses() (pages, api string) {
	var addresses [2]string
	for i := range addresses {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		in.check(err)
		defer l.Close()
		addresses[i] = l.Addr().String()
	}
	return addresses[0], addresses[1]
}

func (in *installation) putCredential(name, value string) {
	in.check(os.WriteFile(filepath.Join(in.credentials, name), []byte(value+"\n"), 0o600))
}

func TestInstalledKeeperTakesAConnectionThroughRevocationAndRepair(t *testing.T) {
	in := install(t)
	if in.service != nil {
		in.Log("the packaged configuration starts as it is")
		stop := in.start("127.0.0.1:8081")
		in.keeper("status")
		stop()
		made, _ := filepath.Glob(in.state + "/*")
		for _, path := range made {
			in.check(os.RemoveAll(path))
		}
	}

	pages, api := in.freeAddresses()
	class, err := sandbox.Start(sandbox.Class, sandbox.Options{AccessLife: 2 * time.Second, RedirectURI: "http://" + pages + "/callback/class"})
	in.check(err)
	defer class.Close()
	inbox, err := sandbox.StartInbox(sandbox.InboxOptions{})
	in.check(err)
	defer inbox.Close()
	in.putCredential("class-secret", class.ClientSecret())
	in.putCredential("store-key", base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32]))
	config := fmt.Sprintf(`app_name = "Example App"
public_url = "http://%[1]s"
server = { listen = %[1]q, api_listen = %[2]q }
store = { key_file = "$CREDENTIALS_DIRECTORY/store-key" }
schedule = { refresh = "@every 1s" }
reminders = { confirm_after = "1s" }
`, pages, api) + strings.NewReplacer("client_secret", "client_secret_file", class.ClientSecret(), "$CREDENTIALS_DIRECTORY/class-secret").Replace(class.Section("class"))

	in.Log("with no daemon, a command makes the store and writes a mail")
	const address = "accounts@example.com"
	in.check(os.WriteFile(in.config, []byte(config), 0o600))
	in.keeper("connect", "acme", "--provider", "class", "--email", address, "--param", "business=acme", "--send")
	if mails, _ := filepath.Glob(in.state + "/mail/*.eml"); len(mails) != 1 {
		t.Fatalf("the mail folder has %q, want the invitation", mails)
	}
	in.checkOwners()

	in.check(os.WriteFile(in.config, []byte(config+inbox.Section("connect@example.com", "")), 0o600))
	stop := in.start(api)
	followMail := func(number int) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		mail, err := inbox.Wait(ctx, address, number)
		in.check(err)
		if status := in.status("acme"); status != []string{"pending", "needs_reauth"}[number-1] {
			t.Fatalf("at mail %d, %q, the connection is %s", number, mail.Subject, status)
		}
		page, err := sandbox.NewBrowser(nil).Consent(mail.Link("/r/"), "")
		in.check(err)
		if status := in.status("acme"); status != "active" {
			t.Fatalf("after the link of mail %d the connection is %s, and the page says:\n%s", number, status, page.Body)
		}
	}
	in.Log("the invitation goes out, now that there is a mail server")
	followMail(1)
	in.eventually("keeper has refreshed twice", func() bool { return class.Books().Refreshes >= 2 })
	class.Revoke("acme")
	followMail(2)
	if books := class.Books(); books.Replays+books.WrongSecrets > 0 {
		t.Errorf("the provider saw %+v", books)
	}

	in.checkReloads()
	stop()
	in.keeper("refresh", "acme")
	in.checkOwners()
}

// checkReloads runs the unit's ExecReload.
func (in *installation) checkReloads() {
	in.keeper("reload")
	path := filepath.Join(in.credentials, "class-secret")
	config, err := os.ReadFile(in.config)
	in.check(err)
	for what, change := range map[string]func() error{
		"changed": func() error { return os.WriteFile(path, []byte("another"), 0o600) },
		"removed": func() error { return os.Remove(path) },
		"new": func() error {
			naming := bytes.ReplaceAll(config, []byte("class-secret"), []byte("class-secret-2"))
			return errors.Join(os.WriteFile(path+"-2", nil, 0o600), os.WriteFile(in.config, naming, 0o600))
		},
	} {
		old, err := os.ReadFile(path)
		in.check(errors.Join(err, change()))
		said, err := in.command(in.binary, "reload").CombinedOutput()
		if err == nil || !bytes.Contains(said, []byte(path)) || !bytes.Contains(said, []byte("systemctl restart keeper")) {
			in.Errorf("a reload that would miss a %s secret gives %v: %s", what, err, said)
		}
		in.check(errors.Join(os.WriteFile(path, old, 0o600), os.RemoveAll(path+"-2"), os.WriteFile(in.config, config, 0o600)))
	}
	in.check(errors.Join(os.WriteFile(in.credentials+"/.class-secret.swp", nil, 0o600), os.Symlink(path, path+"-link")))
	in.keeper("reload") // systemd would copy neither
}
