//go:build linux

package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"keeper/internal/config"
)

func TestThePackagedManualHasEverythingThatItLinksTo(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "keeper")
	if out, err := exec.Command("./stage-docs", folder).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	pages, _ := filepath.Glob(folder + "/*.md")
	link, followed := regexp.MustCompile(`(?:\]\(|src=")([^:#)"\s]+)[#)"]`), 0
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range link.FindAllStringSubmatch(string(text), -1) {
			followed++
			if _, err := os.Stat(filepath.Join(folder, m[1])); err != nil || !filepath.IsLocal(m[1]) {
				t.Errorf("%s links to %s, which the package lacks", filepath.Base(page), m[1])
			}
		}
	}
	if followed == 0 {
		t.Errorf("no link in %d pages", len(pages))
	}
}

func TestGitIgnoresEverySecretFileThatTheStarterNames(t *testing.T) {
	if exec.Command("git", "rev-parse").Run() != nil && os.Getenv("CI") == "" {
		t.Skip("this needs git, and a clone")
	}
	named := regexp.MustCompile(`(\w+)_file += .*?"(.+?)"`).FindAllStringSubmatch(config.Starter, -1)
	if len(named) == 0 {
		t.Fatal("the starter names no file")
	}
	for _, m := range named {
		key, file := m[1], m[2]
		secret := regexp.MustCompile(`secret|key|password|headers|url`).MatchString(key)
		if secret && !strings.HasPrefix(file, "$") && exec.Command("git", "-C", "..", "check-ignore", "--quiet", file).Run() != nil {
			t.Errorf("git would commit %s, the file of %s_file; add it to .gitignore", file, key)
		}
	}
}
