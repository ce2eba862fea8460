// Package seeded makes a package's property tests draw the same cases at every run. Import it for that effect alone.
// These are defaults: -rapid.seed on the command line, or RAPID_SEED, tries other cases.
package seeded

import (
	"flag"
	"os"

	_ "pgregory.net/rapid" // for its flags
)

func init() {
	if os.Getenv("RAPID_SEED") == "" {
		set("rapid.seed", "1")
	}
	set("rapid.nofailfile", "true") // the seed replays a failure, so the source tree needs no file
}

func set(name, value string) {
	if err := flag.Set(name, value); err != nil {
		panic(err)
	}
}
