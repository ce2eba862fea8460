//go:build unix

// Package pgtest runs throw-away PostgreSQL servers on loopback for tests. Tests that use it are
// skipped unless KEEPER_TEST_POSTGRES=1 or CI=true, and then they fail if PostgreSQL is not installed.
package pgtest

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"keeper/internal/testing/ports"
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

// NewStockServer is NewServer with PostgreSQL's own defaults, for benchmarks. Under load, the small
// write-ahead log of the others forces a checkpoint every second or two.
func NewStockServer(t testing.TB) *Server {
	t.Helper()
	s := launchWith(t, func(s *Server) error { return s.initdb() })
	t.Cleanup(s.discard)
	return s
}

// URL returns a new empty database on this server.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	name := fmt.Sprintf("test%d", s.databases.Add(1))
	s.SQL(t, "postgres", "CREATE DATABASE "+name)
	return s.url(name)
}

// SQL runs statements in a database as the superuser, and returns the first value of the last one, if it has any.
func (s *Server) SQL(t testing.TB, database, sql string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgconn.Connect(ctx, s.url(database))
	check(t, err)
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.Exec(ctx, sql).ReadAll()
	check(t, err)
	if rows := results[len(results)-1].Rows; len(rows) > 0 {
		return string(rows[0][0])
	}
	return ""
}

// Begin runs statements as the superuser, in a transaction that stays open until end is called or the test ends.
func (s *Server) Begin(t testing.TB, database, sql string) (end func()) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgconn.Connect(ctx, s.url(database))
	check(t, err)
	end = func() { _ = conn.Close(context.Background()) }
	t.Cleanup(end)
	check(t, conn.Exec(ctx, "BEGIN; "+sql).Close())
	return end
}

// Set changes a setting of the server, and returns once new sessions have it.
func (s *Server) Set(t testing.TB, name, value string) {
	t.Helper()
	s.SQL(t, "postgres", fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", name, value))
	s.SQL(t, "postgres", "SELECT pg_reload_conf()")
	s.Await(t, fmt.Sprintf("current_setting('%s') = '%s'", name, value))
}

// Await returns once an SQL condition holds.
func (s *Server) Await(t testing.TB, condition string) {
	t.Helper()
	for until := time.Now().Add(time.Minute); s.SQL(t, "postgres", "SELECT "+condition) != "t"; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(until) {
			t.Fatalf("PostgreSQL for tests: still waiting until %s", condition)
		}
	}
}

// Address is the server's host and port.
func (s *Server) Address() string { return fmt.Sprint("127.0.0.1:", s.port) }

// Log is all that the server has logged.
func (s *Server) Log() string {
	said, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(said)
}

// Role is the name of the role that AddRole makes, and of its database.
const Role = "keeper"

// AddRole makes a role with a password and no privilege, and a database that it owns, as the manual does.
func (s *Server) AddRole(t testing.TB, password string) {
	t.Helper()
	s.SQL(t, "postgres", "CREATE ROLE "+Role+" LOGIN PASSWORD '"+password+"'")
	s.SQL(t, "postgres", "CREATE DATABASE "+Role+" OWNER "+Role)
}

// RoleURL is the URL of that database at the given addresses.
func RoleURL(password string, addresses ...string) string {
	return "postgres://" + Role + ":" + password + "@" + strings.Join(addresses, ",") + "/" + Role + "?sslmode=disable"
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

// launch starts a server with a small write-ahead log, which is quick to make and to copy.
func launch(t testing.TB) *Server {
	t.Helper()
	return launchWith(t, func(s *Server) error { return s.initdb("--wal-segsize=1") })
}

// launchWith starts a server whose data folder fill makes.
func launchWith(t testing.TB, fill func(*Server) error) *Server {
	t.Helper()
	if !Enabled() {
		t.Skip("set KEEPER_TEST_POSTGRES=1 to test against PostgreSQL")
	}
	bin, err := findBin()
	check(t, err)
	dir, err := os.MkdirTemp("", "keeper-postgres-") // the server's user cannot enter t.TempDir
	check(t, err)
	s := &Server{bin: bin, dir: dir}
	if err := s.create(fill); err != nil {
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

func (s *Server) create(fill func(*Server) error) error {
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
	err := fill(s)
	if err == nil {
		s.port, err = freePort()
	}
	if err != nil {
		return err
	}
	return s.start()
}

func (s *Server) initdb(options ...string) error {
	if err := s.run("initdb", append(options, "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C")...); err != nil {
		return err
	}
	const access = "host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
	return os.WriteFile(filepath.Join(s.dir, "data", "pg_hba.conf"), []byte(access), 0o600)
}

func freePort() (int, error) {
	address, err := ports.Reserve()
	if err != nil {
		return 0, err
	}
	parsed, err := netip.ParseAddrPort(address)
	return int(parsed.Port()), err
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
	settings := fmt.Sprintf("-c port=%d -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c max_connections=300", s.port)
	if err := s.run("pg_ctl", "start", "-w", "-l", filepath.Join(s.dir, "log"), "-o", settings); err != nil {
		return fmt.Errorf("%w\n%s", err, s.Log())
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
