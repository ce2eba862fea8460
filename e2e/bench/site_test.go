//go:build linux

package bench

import (
	"bufio"
	"encoding/base64"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

const (
	tokenSize   = 1024
	concurrency = 128
	provider    = "oauth2"
)

// The numbers of connections.
var (
	backlog = scaled(10_000)
	stored  = scaled(100_000)
	million = scaled(1_000_000)
)

// scaled lets KEEPER_BENCH_DIVISOR=100 try the benchmarks out in a minute or two. Such figures mean nothing.
func scaled(count int) int { return count / setting("KEEPER_BENCH_DIVISOR", 1) }

func setting(variable string, usual int) int {
	text := os.Getenv(variable)
	if text == "" {
		return usual
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		panic(variable + " must be a whole number of 1 or more")
	}
	return n
}

// binary is this tree's keeper, and released that of the last release.
var binary, released string

func TestMain(m *testing.M) {
	if size := os.Getenv(bareVariable); size != "" {
		bareServer(size)
		return
	}
	if flag.Parse(); flag.Lookup("test.bench").Value.String() != "" {
		dir, err := os.MkdirTemp("", "keeper-bench")
		if err == nil {
			defer os.RemoveAll(dir)
			binary, err = rig.Build(dir)
		}
		if err == nil {
			released, err = rig.BuildReleased(filepath.Join(dir, "released"))
		}
		if err != nil {
			panic(err)
		}
	}
	m.Run()
}

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// A site is one store, its nodes, and a provider whose refresh tokens work once.
type site struct {
	*rig.Node // the first
	b         *testing.B
	nodes     []*rig.Node
	sim       *sandbox.Provider
	inbox     *sandbox.Inbox

	layout   layout
	keyFile  string
	server   *pgtest.Server // nil on bbolt
	database string
}

type layout struct {
	latency  time.Duration
	tls      bool
	postgres int    // how many nodes; 0 for one on bbolt
	settings string // more of the provider's section
	// template is set for a store that is only copied. The last release fills it, as it would have a user's,
	// and the provider takes each of its tokens once more from every copy.
	template bool
}

// userinfo is left out of the provider's section. The first refresh of each imported connection would
// otherwise make a second request, to learn its account, which no later one does.
var userinfo = regexp.MustCompile(`(?m)^userinfo_url.*$`)

func newSite(b *testing.B, l layout) *site {
	s := &site{b: b, layout: l, keyFile: filepath.Join(b.TempDir(), "store.key"), database: "first"}
	options := sandbox.Options{
		Latency: l.latency, TLS: l.tls, TokenSize: tokenSize, AccessLife: 12 * time.Hour, IdleLife: 30 * 24 * time.Hour, EndOnReuse: true,
	}
	program := binary
	if l.template {
		options.ReuseWindow = 24 * time.Hour
		program = released
	}
	var err error
	s.sim, err = sandbox.Start(sandbox.OAuth2, options)
	must(b, err)
	b.Cleanup(s.sim.Close)
	s.inbox, err = sandbox.StartInbox(sandbox.InboxOptions{})
	must(b, err)
	b.Cleanup(s.inbox.Close)

	must(b, os.WriteFile(s.keyFile, []byte(base64.StdEncoding.EncodeToString([]byte(strings.Repeat("k", 32)))), 0o600))
	if l.postgres > 0 {
		s.server = pgtest.NewStockServer(b)
		s.sql("postgres", "CREATE DATABASE "+s.database)
	}
	s.makeNodes(program)
	return s
}

func (s *site) makeNodes(program string) {
	b, dir := s.b, s.b.TempDir()
	certificate := filepath.Join(dir, "ca.pem")
	must(b, os.WriteFile(certificate, sandbox.CertificatePEM(), 0o600))
	sections := []string{
		s.inbox.Section("keeper@example.com", "ops@example.com"),
		userinfo.ReplaceAllString(s.sim.Section(provider), ""),
		fmt.Sprintf("rate_limit = 0\nconcurrency = %d\n%s", concurrency, s.layout.settings),
		fmt.Sprintf("[store]\nkey_file = %q", s.keyFile),
	}
	if s.server != nil {
		sections = append(sections, fmt.Sprintf("postgres_url = %q", s.url(s.database)))
	}
	s.nodes = nil
	for i := range max(s.layout.postgres, 1) {
		n, err := rig.NewNode(program, filepath.Join(dir, fmt.Sprint("node", i)))
		must(b, err)
		must(b, n.Configure(sections...))
		n.Env = []string{"SSL_CERT_FILE=" + certificate}
		b.Cleanup(n.Kill)
		s.nodes = append(s.nodes, n)
	}
	s.Node = s.nodes[0]
}

// id does not rise with i, since real ids do not arrive sorted.
func id(i int) string { return fmt.Sprintf("c%08x", uint32(i)*2654435761) }

// What the imported connections are like.
func fresh(*api.Fields)     {}
func expired(f *api.Fields) { f.AccessExpiresAt = api.At(time.Now().Add(-time.Hour)) }

// overdue connections are due a refresh, and their access tokens still work.
func overdue(f *api.Fields) { f.RefreshExpiresAt = api.At(time.Now().Add(-time.Hour)) }

// file writes an import file of the connections numbered from first.
func (s *site) file(first, count int, shape func(*api.Fields)) string {
	f, err := os.CreateTemp(s.Dir, "*.csv")
	must(s.b, err)
	out := bufio.NewWriterSize(f, 1<<20)
	fmt.Fprintln(out, "id,provider,email,account,refresh_token,access_token,access_expires_at,refresh_expires_at,grant_expires_at")
	stamp := func(t api.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339)
	}
	for i := first; i < first+count; i++ {
		r := rig.Seeded(s.sim, provider, id(i))
		shape(&r)
		fmt.Fprintln(out, strings.Join([]string{
			r.ID, r.Provider, r.Email, r.ID, r.RefreshToken, r.AccessToken, stamp(r.AccessExpiresAt), stamp(r.RefreshExpiresAt), stamp(r.GrantExpiresAt),
		}, ","))
	}
	must(s.b, out.Flush())
	must(s.b, f.Close())
	return f.Name()
}

func (s *site) load(first, count int, shape func(*api.Fields)) {
	file := s.file(first, count, shape)
	_, err := s.Run("import", file)
	must(s.b, err)
	must(s.b, os.Remove(file))
}

func (s *site) start() {
	for _, n := range s.nodes {
		must(s.b, n.Start())
	}
}

func (s *site) stop() {
	for _, n := range s.nodes {
		must(s.b, n.Stop())
	}
}

// timeRefreshes runs begin, and returns the rate from the provider's first request until it has
// made count refreshes and end has returned. More than due of them is a fault.
func (s *site) timeRefreshes(count, due int, begin, end func()) float64 {
	before, first := s.sim.Books().Refreshes, make(chan time.Time, 1)
	s.sim.Inject(sandbox.Fault{Times: 1, OnArrival: func(sandbox.TokenRequest) { first <- time.Now() }})
	begin()
	progress := time.Now()
	for made := 0; made < count; time.Sleep(2 * time.Millisecond) {
		if now := s.sim.Books().Refreshes - before; now > made {
			made = now
			progress = time.Now()
		}
		if time.Since(progress) > time.Minute {
			s.b.Fatalf("stalled at %d of %d refreshes", made, count)
		}
	}
	end()
	took := time.Since(<-first)
	books := s.sim.Books()
	made := books.Refreshes - before
	if books.RefusedReplays > 0 || made > due {
		s.b.Fatalf("want at most %d refreshes and no spent token, got %d: %+v", due, made, books)
	}
	return float64(made) / took.Seconds()
}

// catchUp times the daemon from its first request until it has stored every result and exited.
func (s *site) catchUp(count int) float64 { return s.timeRefreshes(count, count, s.start, s.stop) }

// watchCatchUp is catchUp for the first count of those that are due, with the first node's peak of memory.
func (s *site) watchCatchUp(count, due int) (rate, megabytes float64) {
	var peak func() float64
	rate = s.timeRefreshes(count, due, func() { s.start(); peak = watchMemory(s.PID()) }, s.stop)
	return rate, peak()
}

// anonymousMB is a process's anonymous memory, which leaves out the store's mapped pages.
// It is 0 once the process has gone.
func anonymousMB(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	var kB float64
	if _, rest, ok := strings.Cut(string(status), "RssAnon:"); ok {
		kB, _ = strconv.ParseFloat(strings.Fields(rest)[0], 64)
	}
	return kB / 1024
}

// watchMemory samples a process until the returned function is called, which gives the peak.
func watchMemory(pid int) func() float64 {
	stop, peak := make(chan struct{}), make(chan float64)
	go func() {
		for most := anonymousMB(pid); ; most = max(most, anonymousMB(pid)) {
			select {
			case <-stop:
				peak <- most
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	}()
	return func() float64 { close(stop); return <-peak }
}

// cpuSeconds is the time that a process's threads have spent running, to the nanosecond.
func cpuSeconds(b *testing.B, pid int) (seconds float64) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	if err != nil || len(threads) == 0 {
		b.Fatalf("this kernel gives no schedstat for process %d", pid)
	}
	for _, thread := range threads {
		text, err := os.ReadFile(thread)
		must(b, err)
		ns, err := strconv.ParseFloat(strings.Fields(string(text))[0], 64)
		must(b, err)
		seconds += ns / 1e9
	}
	return seconds
}

// medians measures several times, and gives each figure's median. A measurement takes keeper and what it is held
// against in turn, so that drift in the machine's speed falls on both.
func medians(rounds int, measure func() map[string]float64) map[string]float64 {
	all, middle := map[string][]float64{}, map[string]float64{}
	for range rounds {
		for unit, figure := range measure() {
			all[unit] = append(all[unit], figure)
		}
	}
	for unit, figures := range all {
		slices.Sort(figures)
		middle[unit] = figures[len(figures)/2]
	}
	return middle
}

// report replaces ns/op, which would be mostly set-up, with figures and their units.
func report(b *testing.B, figures map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, figure := range figures {
		b.ReportMetric(figure, unit)
	}
}
