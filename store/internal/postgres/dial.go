package postgres

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/singleflight"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
)

const defaultPoolSize = 16

// rivalWait is how long a search that has found a primary listens for a later one, and how often it asks the other hosts.
var rivalWait = timescale.Of(500 * time.Millisecond)

// A dialer makes connections to the primary among the hosts of one URL.
type dialer struct {
	config *pgxpool.Config
	hosts  []*pgx.ConnConfig // config's, one host each

	primary  atomic.Pointer[pgx.ConnConfig] // nil until it has been found
	refusal  atomic.Pointer[error]          // why the last search failed, if it did
	searches singleflight.Group
	latest   sync.Map // a cluster's system identifier to its highest timeline so far
}

func newDialer(url string) (*dialer, error) {
	given, err := pgx.ParseConfig(url)
	config, poolErr := pgxpool.ParseConfig(url)
	if err != nil || poolErr != nil {
		// The parser's own error quotes the URL.
		return nil, errors.New("the PostgreSQL URL cannot be read, or names a file that cannot: write it as " +
			"postgres://USER:PASSWORD@HOST:5432/DATABASE, with any special characters percent-encoded")
	}
	if given.RuntimeParams["pool_max_conns"] == "" {
		config.MaxConns = defaultPoolSize
	}
	if given.RuntimeParams["pool_max_conn_idle_time"] == "" {
		config.MaxConnIdleTime = time.Minute // another node may need the room
	}
	c, lookup := config.ConnConfig, config.ConnConfig.LookupFunc
	c.RuntimeParams["application_name"] = cmp.Or(c.RuntimeParams["application_name"], "keeper")
	// These are for libpq's own sockets, and pgx would pass them to the server. Go keeps its sockets alive in any case.
	maps.DeleteFunc(c.RuntimeParams, func(name, _ string) bool { return strings.HasPrefix(name, "keepalives") })
	// A URL written for a pooler may turn prepared statements off. keeper has sessions of its own, and needs their parameters' types.
	c.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	c.StatementCacheCapacity = max(c.StatementCacheCapacity, 512)
	c.ConnectTimeout = min(cmp.Or(c.ConnectTimeout, callTimeout), callTimeout)
	c.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		ctx, cancel := context.WithTimeout(ctx, callTimeout) // ConnectTimeout does not cover this
		defer cancel()
		return lookup(ctx, host)
	}
	d := &dialer{config: config}
	c.ValidateConnect = d.admit
	c.OnNotice = noteUnreplicated
	d.hosts = eachHost(c)
	return d, nil
}

// eachHost splits a configuration by host. A host is listed twice if it is to be tried with TLS and without.
func eachHost(all *pgx.ConnConfig) (hosts []*pgx.ConnConfig) {
	var host *pgx.ConnConfig
	for _, f := range append([]*pgconn.FallbackConfig{{Host: all.Host, Port: all.Port, TLSConfig: all.TLSConfig}}, all.Fallbacks...) {
		if host != nil && host.Host == f.Host && host.Port == f.Port {
			host.Fallbacks = append(host.Fallbacks, f)
			continue
		}
		host = all.Copy()
		host.Host = f.Host
		host.Port = f.Port
		host.TLSConfig = f.TLSConfig
		host.Fallbacks = nil
		hosts = append(hosts, host)
	}
	return hosts
}

// row runs a statement in the simple protocol, which leaves nothing in the session, and returns its one row.
func row(ctx context.Context, conn *pgconn.PgConn, sql string) (values []string, err error) {
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil {
		return nil, err
	}
	for _, value := range results[0].Rows[0] {
		values = append(values, string(value))
	}
	return values, nil
}

// withoutCancel keeps pgx from asking the server to cancel a statement that has timed out. That would end a commit's
// wait for the standby, and so show every node a write that a failover may undo. pgx dials anew for such a request.
func withoutCancel(host *pgx.ConnConfig) *pgx.ConnConfig {
	var connected atomic.Bool
	c := host.Copy()
	c.AfterConnect = func(context.Context, *pgconn.PgConn) error {
		connected.Store(true)
		return nil
	}
	c.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, errors.ErrUnsupported
		}
		return host.DialFunc(ctx, network, address)
	}
	return c
}

// next returns the configuration for one new connection.
func (d *dialer) next(ctx context.Context) (*pgx.ConnConfig, error) {
	if len(d.hosts) == 1 {
		return withoutCancel(d.hosts[0]), nil
	}
	if host := d.primary.Load(); host != nil {
		return withoutCancel(host), nil
	}
	select {
	case found := <-d.searches.DoChan("", func() (any, error) { return d.search() }):
		if found.Err != nil {
			return nil, found.Err
		}
		return withoutCancel(found.Val.(*pgx.ConnConfig)), nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// forget has the next connection look for the primary again.
func (d *dialer) forget() { d.primary.Store(nil) }

// with lends use a connection of its own, outside any pool.
func (d *dialer) with(ctx context.Context, use func(*pgx.Conn) error) error {
	config, err := d.next(ctx)
	if err != nil {
		return err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	return use(conn)
}

// A candidate is what one host said to a search.
type candidate struct {
	timeline uint64
	err      error
}

// search asks all hosts at once, since pgx would wait out each silent one in turn, for every connection.
// While it waits for one it keeps asking the others, which may be promoted meanwhile.
func (d *dialer) search() (*pgx.ConnConfig, error) {
	ctx, cancel := context.WithTimeout(context.Background(), d.config.ConnConfig.ConnectTimeout)
	defer cancel()
	var mu sync.Mutex
	said := map[*pgx.ConnConfig]candidate{}
	var asking sync.WaitGroup
	for _, host := range d.hosts {
		asking.Go(func() {
			for c := d.ask(ctx, host); ; c = d.ask(ctx, host) {
				mu.Lock()
				if _, again := said[host]; !again || c.err == nil {
					said[host] = c
				}
				if len(said) == len(d.hosts) {
					cancel()
				}
				mu.Unlock()
				pause(ctx, rivalWait)
				if c.err == nil || ctx.Err() != nil {
					cancel()
					return
				}
			}
		})
	}
	asking.Wait()
	return d.choose(said)
}

// choose takes the primary with the highest timeline, or the first of equals.
func (d *dialer) choose(said map[*pgx.ConnConfig]candidate) (*pgx.ConnConfig, error) {
	var best *pgx.ConnConfig
	var refusals []error
	for _, host := range d.hosts {
		if c := said[host]; c.err != nil {
			refusals = append(refusals, c.err)
		} else if best == nil || c.timeline > said[best].timeline {
			best = host
		}
	}
	if best == nil {
		err := noPrimary(refusals)
		d.refusal.Store(&err)
		return nil, err
	}
	d.refusal.Store(nil)
	d.primary.Store(best)
	return best, nil
}

func (d *dialer) ask(ctx context.Context, host *pgx.ConnConfig) candidate {
	conn, err := pgconn.ConnectConfig(ctx, &host.Config)
	if err != nil {
		return candidate{err: err}
	}
	defer func() { _ = conn.Close(ctx) }()
	return candidate{timeline: lineageOf(conn).timeline}
}

// noPrimary prefers a refusal that waiting would not mend, and then one for lack of room.
func noPrimary(refusals []error) error {
	var said []string
	var full error
	for _, err := range refusals {
		if !outage(err) {
			return err
		}
		if sqlState(err) == tooManyConnections {
			full = err
		}
		said = append(said, err.Error())
	}
	return cmp.Or[error](full, kv.Passing(errors.New("no host in the URL is the primary: "+strings.Join(said, "; "))))
}
