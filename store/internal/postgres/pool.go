package postgres

import (
	"cmp"
	"context"
	"crypto/tls"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"keeper/internal/base/timescale"
)

// lastCall is how long statements may still finish once another has shown the database to be lost.
var lastCall = timescale.Of(time.Second)

// A pool is a node's connections to the primary. To pgxpool it adds what a failover needs: when one connection
// goes silent all are dropped, once and without waiting; and a call that is refused a new one waits for another's.
type pool struct {
	conns   *pgxpool.Pool
	dialer  atomic.Pointer[dialer]
	sockets sync.Map // *pgx.Conn to its net.Conn
	era     atomic.Pointer[era]
	reach   reach
	answers atomic.Int64 // statements that have worked
	room
}

// An era lasts until the database is next lost.
type era struct{ ended chan struct{} }

// newPool runs prepare on each new connection. A pool for maintenance keeps one connection, whose lock must not lapse.
func newPool(ctx context.Context, d *dialer, maintenance bool, prepare func(context.Context, *pgx.Conn) error) (p *pool, err error) {
	p = new(pool)
	p.dialer.Store(d)
	p.era.Store(&era{make(chan struct{})})
	config := d.config.Copy()
	if maintenance {
		config.MinConns = 0
		config.MaxConns = 1
		config.MaxConnLifetime = math.MaxInt64 / 2
		config.MaxConnIdleTime = math.MaxInt64 / 2
	} else {
		config.MinConns = max(config.MinConns, 1)
		config.HealthCheckPeriod = callTimeout
		config.PingTimeout = time.Second
	}
	config.BeforeConnect = func(ctx context.Context, c *pgx.ConnConfig) error {
		next, err := p.dialer.Load().next(ctx)
		if err == nil {
			*c = *next
		}
		return err
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		err := prepare(ctx, conn)
		if err == nil {
			p.sockets.Store(conn, socketOf(conn))
			p.open.Add(1)
		}
		return err
	}
	config.BeforeClose = func(conn *pgx.Conn) {
		p.open.Add(-1)
		// pgx would drain a broken connection for 15 seconds, while it still counts against the pool's size.
		p.sockets.Delete(conn)
		if conn.IsClosed() {
			_ = socketOf(conn).Close()
		}
	}
	p.turns = make(chan struct{}, config.MaxConns)
	p.conns, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	return p, err
}

func socketOf(conn *pgx.Conn) net.Conn {
	if secure, ok := conn.PgConn().Conn().(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn.PgConn().Conn()
}

func (p *pool) close() { p.conns.Close() }

// redirect makes new connections with another dialer, and retires the present ones as they come free.
func (p *pool) redirect(d *dialer) {
	p.dialer.Store(d)
	p.conns.Reset()
}

// use lends do a connection. It waits up to callTimeout for one; do must bound its own statements.
func (p *pool) use(ctx context.Context, do func(*pgx.Conn) error) error {
	began, answers := p.era.Load(), p.answers.Load()
	conn, err := p.acquire(ctx)
	if err != nil {
		// While other calls are being answered, the database is only busy.
		if ctx.Err() == nil && outage(err) && p.answers.Load() == answers {
			p.lose(began)
		}
		return err
	}
	defer p.release(conn)
	began = p.era.Load()
	err = do(conn.Conn())
	if err == nil {
		err = cmp.Or(distrust(conn.Conn().PgConn()), p.dialer.Load().superseded(conn.Conn().PgConn()))
	}
	if err == nil {
		p.answers.Add(1)
		p.reach.found()
	} else if ctx.Err() == nil && outage(err) {
		p.lose(began)
	}
	return err
}

// transact runs do in a transaction.
func (p *pool) transact(ctx context.Context, options pgx.TxOptions, do func(pgx.Tx) error) error {
	return p.use(ctx, func(conn *pgx.Conn) error { return pgx.BeginTxFunc(ctx, conn, options, do) })
}

// lose drops every connection, unless that has been done since the failed call began: those made since may be sound.
func (p *pool) lose(began *era) {
	if !p.era.CompareAndSwap(began, &era{make(chan struct{})}) {
		return
	}
	close(began.ended)
	p.reach.lose()
	p.dialer.Load().forget()
	for _, socket := range p.sockets.Range {
		time.AfterFunc(lastCall, func() { _ = socket.(net.Conn).Close() })
	}
	p.conns.Reset()
}
