package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
)

var errReadOnly = kv.Passing(errors.New("the server is a standby, or read-only, and keeper uses only the primary"))

// A lineage is a primary's place in the history of its cluster. Each promotion starts a higher timeline.
// It is zero for a server that will not say, as a managed service may not.
type lineage struct {
	cluster  string
	timeline uint64
}

// lineageKey is where a connection's own data has the lineage of its server.
const lineageKey = "lineage"

func lineageOf(conn *pgconn.PgConn) lineage {
	l, _ := conn.CustomData()[lineageKey].(lineage)
	return l
}

// askLineage fails unless the server takes writes.
func askLineage(ctx context.Context, conn *pgconn.PgConn) (lineage, error) {
	readOnly, err := row(ctx, conn, `SHOW transaction_read_only`)
	if err != nil {
		return lineage{}, err
	} else if readOnly[0] == "on" {
		return lineage{}, errReadOnly
	}
	said, err := row(ctx, conn, `SELECT (pg_control_system()).system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8)`)
	if err != nil && sqlState(err) != "" && !conn.IsClosed() {
		return lineage{}, nil
	} else if err != nil {
		return lineage{}, err
	}
	timeline, err := strconv.ParseUint(said[1], 16, 32)
	return lineage{said[0], timeline}, err
}

// admit takes only the latest primary, whatever target_session_attrs says: any other server may have tokens that have
// been replaced. It looks at every new connection, since one address may lead to several servers in turn.
func (d *dialer) admit(ctx context.Context, conn *pgconn.PgConn) error {
	l, err := askLineage(ctx, conn)
	if err != nil {
		return err
	}
	conn.CustomData()[lineageKey] = l
	for {
		seen, _ := d.latest.LoadOrStore(l.cluster, l.timeline)
		if seen.(uint64) >= l.timeline || d.latest.CompareAndSwap(l.cluster, seen, l.timeline) {
			return d.superseded(conn)
		}
	}
}

// superseded refuses a connection once another has reached a later primary. It asks the server nothing.
func (d *dialer) superseded(conn *pgconn.PgConn) error {
	l := lineageOf(conn)
	if seen, ok := d.latest.Load(l.cluster); !ok || l.timeline >= seen.(uint64) {
		return nil
	}
	return kv.Passing(fmt.Errorf("the server at %s was the primary before a failover, and lacks what has been stored since: "+
		"make it a standby, or restart keeper if you mean to go back to it", conn.Conn().RemoteAddr()))
}

const (
	// started tells servers apart, and is the same by every road to one.
	started = `extract(epoch FROM pg_postmaster_start_time())::text`
)

// rivalPatience is how long a silent host may hold up the warnings.
var rivalPatience = timescale.Of(2 * time.Second)

// rivals warns of other servers in the URL that take writes. The node stays where it is: after a
// promotion by mistake it is the earlier primary that has the newest tokens.
func (p DB) rivals(ctx context.Context) ([]kv.Hazard, error) {
	d := p.pool.dialer.Load()
	if len(d.hosts) == 1 {
		return nil, nil
	}
	here, err := single[string](ctx, p, callTimeout, `SELECT `+started)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, rivalPatience)
	defer cancel()
	names, inUse := make([]string, len(d.hosts)), d.primary.Load()
	var asking sync.WaitGroup
	for i, host := range d.hosts {
		asking.Go(func() {
			if host == inUse || isRival(ctx, host, here) {
				names[i] = net.JoinHostPort(host.Host, strconv.Itoa(int(host.Port)))
			}
		})
	}
	asking.Wait()
	names = slices.DeleteFunc(names, func(name string) bool { return name == "" })
	if len(names) < 2 {
		return nil, nil
	}
	return []kv.Hazard{{
		Subject: "Two PostgreSQL servers take writes",
		Detail: "more than one host in the URL takes writes (" + strings.Join(names, ", ") +
			"); a node that starts or reconnects picks the one that was promoted last, and nodes on different servers send spent refresh tokens; " +
			"stop all but the one that is meant to be the primary, and restart no node until then",
		Grave: true,
	}}, nil
}

// isRival reports whether a host takes writes, and is not the server that started at here.
func isRival(ctx context.Context, host *pgx.ConnConfig, here string) bool {
	config := host.Config.Copy()
	config.ValidateConnect = nil // admit would turn the node against the server that it uses
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close(ctx) }()
	said, err := row(ctx, conn, `SELECT current_setting('transaction_read_only'), `+started)
	return err == nil && said[0] == "off" && said[1] != here
}
