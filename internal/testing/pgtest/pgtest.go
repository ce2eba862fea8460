//go:build unix

// Package pgtest runs throw-away PostgreSQL servers on loopback for tests. Tests that use it are
// skipped unless KEEPER_TEST_POSTGRES=1 or CI=true, and then they fail if PostgreSQL is not installed.
package pgtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Enabled reports whether tests should use PostgreSQL.
func Enabled() bool { return os.Getenv("KEEPER_TEST_POSTGRES") == "1" || os.Getenv("CI") == "true" }

var shared struct {
	sync.Mutex
	server *Server
	users  int
}

// URL returns a new empty database. Tests that overlap share a server, which stops with the last
// of them: a parent test that calls URL spares each of its subtests the second that a start takes.
func URL(t testing.TB) string {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.users == 0 {
		shared.server = launch(t)
	}
	shared.users++
	t.Cleanup(func() {
		shared.Lock()
		defer shared.Unlock()
		if shared.users--; shared.users == 0 {
			shared.server.discard()
		}
	})
	return shared.server.URL(t)
}

// Server is a PostgreSQL server of one test's own.
type Server struct {
	bin, dir  string
	port      int
	as        *syscall.Credential // PostgreSQL refuses to run as root
	databases atomic.Int64
	lifeline  *os.File
	watchdog  *exec.Cmd
}

// NewServer starts a server that the test may stop and start. It is removed when the test ends.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s := launch(t)
	t.Cleanup(s.discard)
	return s
}

// URL returns a new empty database on this server.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	check(t, err)
	defer func() { _ = conn.Close(ctx) }()
	name := fmt.Sprintf("test%d", s.databases.Add(1))
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	check(t, err)
	return s.url(name)
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", s.port, database)
}

// Start starts a stopped server on the same port, and waits until it answers.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	check(t, s.start())
}

// Stop shuts the server down cleanly, cutting its connections.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	check(t, s.run("pg_ctl", "stop", "-w", "-m", "fast"))
}

// Crash stops the server with no checkpoint, so that the next Start recovers from its log.
func (s *Server) Crash(t testing.TB) {
	t.Helper()
	check(t, s.run("pg_ctl", "stop", "-w", "-m", "immediate"))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("PostgreSQL for tests: %v", err)
	}
}

func launch(t testing.TB) *Server {
	t.Helper()
	if !Enabled() {
		t.Skip("set KEEPER_TEST_POSTGRES=1 to test against PostgreSQL")
	}
	bin, err := findBin()
	check(t, err)
	dir, err := os.MkdirTemp("", "keeper-postgres-") // the server's user cannot enter t.TempDir
	check(t, err)
	s := &Server{bin: bin, dir: dir}
	if err := s.create(); err != nil {
		s.discard()
		check(t, err)
	}
	return s
}

func findBin() (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(slices.Max(found)), nil
	}
	initdb, err := exec.LookPath("initdb")
	if err != nil {
		return "", fmt.Errorf("install the server (on Debian, the package postgresql): %w", err)
	}
	return filepath.Dir(initdb), nil
}

func (s *Server) create() error {
	if os.Geteuid() == 0 {
		account, err := user.Lookup("postgres")
		if err != nil {
			return err
		}
		uid, _ := strconv.Atoi(account.Uid)
		gid, _ := strconv.Atoi(account.Gid)
		s.as = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		if err := os.Chown(s.dir, uid, gid); err != nil {
			return err
		}
	}
	if err := s.watch(); err != nil {
		return err
	}
	if err := s.run("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C"); err != nil {
		return err
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	s.port = free.Addr().(*net.TCPAddr).Port
	_ = free.Close()
	return s.start()
}

// watch starts a shell that stops and removes the server when its input ends. That happens in
// discard, and also if the test binary panics, times out or is killed.
func (s *Server) watch() error {
	input, lifeline, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = input.Close() }()
	s.lifeline = lifeline
	s.watchdog = s.command("/bin/sh", "-c", `read line; "$1" stop -w -m immediate; rm -rf "$2"`, "sh", filepath.Join(s.bin, "pg_ctl"), s.dir)
	s.watchdog.Stdin = input
	return s.watchdog.Start()
}

func (s *Server) discard() {
	if s.watchdog != nil {
		_ = s.lifeline.Close()
		_ = s.watchdog.Wait()
	}
	_ = os.RemoveAll(s.dir)
}

func (s *Server) start() error {
	log := filepath.Join(s.dir, "log")
	settings := fmt.Sprintf("-c port=%d -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c max_connections=300", s.port)
	if err := s.run("pg_ctl", "start", "-w", "-l", log, "-o", settings); err != nil {
		said, _ := os.ReadFile(log)
		return fmt.Errorf("%w\n%s", err, said)
	}
	return nil
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = s.dir
	cmd.Env = append(os.Environ(), "PGDATA="+filepath.Join(s.dir, "data"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.as, Setpgid: true}
	return cmd
}

func (s *Server) run(program string, args ...string) error {
	if out, err := s.command(filepath.Join(s.bin, program), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return nil
}
