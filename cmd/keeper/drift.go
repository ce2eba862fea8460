package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"keeper/internal/app/client"
)

// noteDrift keeps a command from seeming to contradict the file, since its answers are the daemon's.
func (a *app) noteDrift(cmd *cobra.Command, c *client.Client, file string) {
	drift, err := c.Drift(file)
	if err != nil {
		return // an older daemon does not say, and any other trouble will meet the command's own request
	}
	if a.drift == nil { // a command that reaches the daemon twice says it once
		for _, remark := range driftRemarks(drift) {
			note(cmd, "%s", remark)
		}
	}
	a.drift = drift
}

func driftRemarks(d *client.Drift) (remarks []string) {
	switch {
	case d.Changed && !d.SameFile:
		remarks = append(remarks, fmt.Sprintf("The daemon runs on %s, which differs from %s.", d.Path, d.File))
	case d.Changed && len(d.ChangedCredentials) > 0: // the restart below takes both
		remarks = append(remarks, d.Path+" has changed since the daemon loaded it.")
	case d.Changed:
		remarks = append(remarks, d.Path+" has changed since the daemon loaded it. To apply it, run `keeper reload`.")
	case len(d.ChangedAPIKeys) > 0 && len(d.ChangedCredentials) == 0:
		remarks = append(remarks, "An API key has changed since the daemon loaded it: "+strings.Join(d.ChangedAPIKeys, ", ")+
			". To apply it, run `keeper reload`.")
	case len(d.NeedsRestart) > 0:
		remarks = append(remarks, describeRestart(d.NeedsRestart))
	}
	if len(d.ChangedCredentials) > 0 {
		remarks = append(remarks, "Since the daemon started, "+d.DescribeCredentials()+". To apply it, run `systemctl restart keeper`.")
	}
	return remarks
}

func describeRestart(keys []string) string {
	return fmt.Sprintf("The change to %s takes effect only when the daemon is restarted.", strings.Join(keys, ", "))
}

func describeDrift(d *client.Drift) string {
	text := d.Path + ", loaded " + relative(d.LoadedAt)
	if d.Changed && d.SameFile {
		text += "; it has changed since"
	}
	if waiting := slices.Concat(d.NeedsRestart, d.ChangedCredentials); len(waiting) > 0 {
		text += "; a restart is needed for " + strings.Join(waiting, ", ")
	}
	return text
}
