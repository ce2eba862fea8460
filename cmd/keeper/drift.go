package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/daemon"
	"keeper/internal/config"
)

// drift is how the files differ from what the daemon has loaded.
type drift struct {
	api.ConfigState
	Changed            bool     `json:"changed"`
	ChangedCredentials []string `json:"changed_credentials"`
	ChangedAPIKeys     []string `json:"changed_api_keys,omitempty"`

	file     string // the command's configuration, which may be another than the daemon's
	sameFile bool
	unread   error // why the credentials could not be compared
	reload   api.Reload
	store    api.OpenStore
}

func compare(loaded api.Loaded, file string) *drift {
	d := &drift{ConfigState: loaded.ConfigState, file: file, sameFile: sameFile(file, loaded.Path), store: loaded.Store}
	data, err := os.ReadFile(file)
	d.Changed = err != nil || config.Digest(data) != loaded.Digest
	changes, err := daemon.CompareCredentials(loaded.Credentials, file, data)
	d.ChangedCredentials, d.ChangedAPIKeys, d.reload, d.unread = changes.NeedRestart, changes.NeedReload, changes.Reload, err
	return d
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// noteDrift keeps a command from seeming to contradict the file, since its answers are the daemon's.
func (a *app) noteDrift(cmd *cobra.Command, c *client, file string) {
	loaded, err := get[api.Loaded](c, "/v1/config")
	if err != nil {
		return // an older daemon does not say, and any other trouble will meet the command's own request
	}
	c.drift = compare(loaded, file)
	if !a.driftNoted {
		a.driftNoted = true
		for _, remark := range c.drift.remarks() {
			note(cmd, "%s", remark)
		}
	}
}

func (d *drift) remarks() (remarks []string) {
	switch {
	case d.Changed && !d.sameFile:
		remarks = append(remarks, fmt.Sprintf("The daemon runs on %s, which differs from %s.", d.Path, d.file))
	case d.Changed && len(d.ChangedCredentials) > 0: // the restart below takes both
		remarks = append(remarks, d.Path+" has changed since the daemon loaded it.")
	case d.Changed:
		remarks = append(remarks, d.Path+" has changed since the daemon loaded it. To apply it, run `keeper reload`.")
	case len(d.ChangedAPIKeys) > 0 && len(d.ChangedCredentials) == 0:
		remarks = append(remarks, "An API key has changed since the daemon loaded it: "+strings.Join(d.ChangedAPIKeys, ", ")+". To apply it, run `keeper reload`.")
	case len(d.NeedsRestart) > 0:
		remarks = append(remarks, describeRestart(d.NeedsRestart))
	}
	if len(d.ChangedCredentials) > 0 {
		remarks = append(remarks, "Since the daemon started, "+d.describeCredentials()+". To apply it, run `systemctl restart keeper`.")
	}
	return remarks
}

func (d *drift) describeCredentials() string {
	return "a credential was added, changed or removed: " + strings.Join(d.ChangedCredentials, ", ")
}

func describeRestart(keys []string) string {
	return fmt.Sprintf("The change to %s takes effect only when the daemon is restarted.", strings.Join(keys, ", "))
}

func (d *drift) summary() string {
	text := d.Path + ", loaded " + relative(d.LoadedAt)
	if d.Changed && d.sameFile {
		text += "; it has changed since"
	}
	if waiting := slices.Concat(d.NeedsRestart, d.ChangedCredentials); len(waiting) > 0 {
		text += "; a restart is needed for " + strings.Join(waiting, ", ")
	}
	return text
}
