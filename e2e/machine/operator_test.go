//go:build linux

package machine

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
)

const (
	configFile = "/etc/keeper/keeper.toml"
	guestClone = "/root/keeper"
)

// operator is a person with a clone on the host, the page, and a terminal on the guest.
type operator struct {
	*testing.T
	guest  *guest
	page   *page
	clone  string // on the host, since the guest has no Go
	folder string // where the terminal is
	built  map[build][]byte
}

// A build is a command of make in a clone. Its results are kept, since no source changes.
type build struct{ clone, command string }

// newOperator clones the repository, with the edits that are not yet committed.
func newOperator(t *testing.T) *operator {
	o := &operator{T: t, guest: newGuest(t), page: readPage(t), clone: filepath.Join(t.TempDir(), "keeper"), folder: "/"}
	o.built = map[build][]byte{}
	onHost(t, "../..", fmt.Sprintf(`git clone --quiet --no-checkout . %[1]s
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C %[1]s
install -D bin/nfpm %[1]s/bin/nfpm`, o.clone))
	return o
}

func (o *operator) check(err error) {
	o.Helper()
	if err != nil {
		o.Fatal(err)
	}
}

func (o *operator) try(command, input string) (string, error) {
	return o.guest.shell("cd "+o.folder+"\n"+command, []byte(input))
}

// run runs a command that must work, and print each of the given texts.
func (o *operator) run(command string, prints ...string) string {
	o.Helper()
	out, err := o.try(command, "")
	if err != nil {
		o.Fatalf("%s: %v\n%s", command, err, out)
	}
	o.sees(out, prints...)
	return out
}

// fails is run for a command that must fail.
func (o *operator) fails(command string, prints ...string) {
	o.Helper()
	out, err := o.try("status=0; "+command+" || status=$?; [ $status != 0 ]", "")
	if err != nil {
		o.Fatalf("%s did not fail: %v\n%s", command, err, out)
	}
	o.Logf("# %s\n%s", command, out)
	o.sees(out, prints...)
}

func (o *operator) sees(out string, texts ...string) {
	o.Helper()
	for _, text := range texts {
		if !strings.Contains(out, text) {
			o.Fatalf("no %q in:\n%s", text, out)
		}
	}
}

// follow types a block of the page line by line, pastes a secret wherever one is read, and returns what was printed.
func (o *operator) follow(heading string, n int, secrets ...string) string {
	o.Helper()
	var printed strings.Builder
	for line := range strings.Lines(o.page.take(o.T, heading, n)) {
		line, input := strings.TrimSpace(line), ""
		switch {
		case strings.HasPrefix(line, "make "):
			o.make(o.clone, line)
			continue
		case strings.HasPrefix(line, "cd "):
			o.folder = o.run(line + "\npwd")
			continue
		case strings.HasPrefix(line, "apt "):
			input = "\n\n" // the default answer to any question
		case strings.Contains(line, "cat >") && len(secrets) > 0:
			input, secrets = secrets[0]+"\n", secrets[1:]
		}
		out, err := o.try(line, input)
		if o.Logf("# %s\n%s", line, out); err != nil {
			o.Fatalf("the page's command failed: %v", err)
		}
		printed.WriteString(out + "\n")
	}
	return printed.String()
}

// make builds in a clone on the host, and leaves the terminal in a copy of the results.
func (o *operator) make(clone, command string) {
	o.Helper()
	b := build{clone, command}
	if o.built[b] == nil {
		onHost(o.T, clone, "rm -rf dist keeper; touch bin/nfpm; export GOARCH=amd64; "+command)
		o.built[b] = onHost(o.T, clone, "shopt -s nullglob; tar -c keeper.toml systemd dist/*.deb keepe[r]")
	}
	o.check(o.guest.unpack(guestClone, o.built[b]))
	o.folder = guestClone
}

// edit sets keys in the service's keeper.toml, and leaves the others as they are.
func (o *operator) edit(keys string) {
	o.Helper()
	file, edits := map[string]any{}, map[string]any{}
	o.check(toml.Unmarshal([]byte(o.run("cat "+configFile)), &file))
	o.check(toml.Unmarshal([]byte(keys), &edits))
	merge(file, edits)
	text, err := toml.Marshal(file)
	o.check(err)
	o.check(o.guest.write(configFile, text))
}

func merge(into, from map[string]any) {
	for key, value := range from {
		old, wasTable := into[key].(map[string]any)
		if table, isTable := value.(map[string]any); wasTable && isTable {
			merge(old, table)
		} else {
			into[key] = value
		}
	}
}

// service returns a property of the unit.
func (o *operator) service(property string) string {
	o.Helper()
	return o.run("systemctl show --value --property=" + property + " keeper")
}

func (o *operator) await(what string, done func() bool) {
	o.Helper()
	o.awaitWithin(patience, what, done)
}

func (o *operator) awaitWithin(limit time.Duration, what string, done func() bool) {
	o.Helper()
	until := time.Now().Add(limit)
	for {
		asked := time.Now()
		if done() {
			return
		}
		if asked.After(until) {
			o.Fatalf("waited %v in vain until %s", limit, what)
		}
		// A look into the guest is dear, and takes its one processor from what is awaited.
		time.Sleep(min(100*time.Millisecond+5*time.Since(asked), 3*time.Second))
	}
}
