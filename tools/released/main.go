// Command released checks that the public packages of the module in the current folder are
// compatible with those of each released commit.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: released COMMIT...")
		os.Exit(2)
	}
	var problems []error
	for _, commit := range os.Args[1:] {
		problems = append(problems, check(commit))
	}
	if err := errors.Join(problems...); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func check(commit string) error {
	if err := run("git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return fmt.Errorf("cannot find the released commit %s: %w\n"+
			"hint: this check needs a git clone with its history; in a shallow one, run `git fetch --unshallow`", commit, err)
	}
	dir, err := os.MkdirTemp("", "keeper-released-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	archive := filepath.Join(dir, "source.tar")
	if err := run("git", "archive", "--output", archive, commit); err != nil {
		return err
	}
	if err := run("tar", "-xf", archive, "-C", dir); err != nil {
		return err
	}
	broken, err := incompatibilities(dir, ".")
	if err != nil || len(broken) == 0 {
		return err
	}
	return errors.New("these changes break code that was written for the release " + commit + ":\n\t" + strings.Join(broken, "\n\t"))
}

func run(program string, args ...string) error {
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(string(out)))
	}
	return nil
}
