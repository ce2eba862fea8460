package postgres

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"keeper/store/internal/kv"
)

// durability is what a primary says about where its commits go.
type durability struct {
	hidden      bool // it will not say
	fsync       bool
	synchronous string   // synchronous_standby_names
	standbys    []string // the names of those that are connected
}

func (d durability) hazards() (all []kv.Hazard) {
	const cost = "the newest refresh tokens, and their users would have to sign in again"
	if d.hidden {
		return []kv.Hazard{{
			Subject: "PostgreSQL hides its standbys",
			Detail: "keeper cannot tell whether a failover would lose " + cost +
				"; let its role read pg_stat_replication and pg_stat_activity",
		}}
	}
	if !d.fsync {
		all = append(all, kv.Hazard{
			Subject: "PostgreSQL does not sync its disk",
			Detail:  "PostgreSQL runs with fsync = off, so a power cut would lose " + cost + "; turn it on",
			Grave:   true,
		})
	}
	needed, listed := parseStandbyNames(d.synchronous)
	others := slices.DeleteFunc(slices.Clone(d.standbys), func(name string) bool {
		return slices.ContainsFunc(listed, func(l string) bool { return l == "*" || strings.EqualFold(l, name) })
	})
	switch have := len(d.standbys) - len(others); {
	case have < needed:
		all = append(all, kv.Hazard{
			Subject: "PostgreSQL is waiting for a standby",
			Detail: fmt.Sprintf("PostgreSQL finishes no commit, because synchronous_standby_names "+
				"asks for %d of its standbys and has %d; bring one back, or change that setting", needed, have),
		})
	case len(others) > 0 && needed == 0:
		all = append(all, kv.Hazard{
			Subject: "PostgreSQL has no synchronous standby",
			Detail: "no standby of PostgreSQL is synchronous (" + strings.Join(others, ", ") +
				"), so a failover would lose " + cost + "; name one in synchronous_standby_names",
			Grave: true,
		})
	case len(others) > 0:
		all = append(all, kv.Hazard{
			Subject: "A standby is not synchronous",
			Detail: "PostgreSQL's synchronous_standby_names leaves out " + strings.Join(others, ", ") +
				"; never promote a standby that it leaves out, which would lose " + cost,
		})
	}
	return all
}

var (
	standbyCount = regexp.MustCompile(`(?i)^\s*(?:any|first)?\s*(\d+)\s*\(`)
	standbyName  = regexp.MustCompile(`"(?:[^"]|"")*"|[^\s,()"]+`)
)

// parseStandbyNames reads a setting such as `ANY 1 (a, "b-2")` or `a, b`.
func parseStandbyNames(setting string) (needed int, names []string) {
	needed = 1
	if count := standbyCount.FindStringSubmatch(setting); count != nil {
		needed, _ = strconv.Atoi(count[1]) // the server has checked it
		setting = setting[len(count[0]):]
	}
	for _, name := range standbyName.FindAllString(setting, -1) {
		if name[0] == '"' {
			name = strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
		}
		names = append(names, name)
	}
	if names == nil {
		return 0, nil
	}
	return needed, names
}
