package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Redirect refuses a URL that does not work, unless it gets no answer while the present one gets none either;
// each connection is checked again when it is made. It also refuses a copy of a store that is still working.
func (p DB) Redirect(ctx context.Context, url string, probe func(context.Context) error) (same bool, err error) {
	if url == "" {
		return false, nil
	}
	d, err := newDialer(url)
	if err != nil {
		return false, err
	}
	for cluster, timeline := range p.pool.dialer.Load().latest.Range {
		d.latest.Store(cluster, timeline)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*callTimeout)
	defer cancel()
	var there string
	err = p.pool.makeRoomFor(ctx, func() error {
		return d.with(ctx, func(conn *pgx.Conn) error {
			if err := refusePooler(ctx, d, conn); err != nil {
				return err
			}
			if err := p.sessions.prepare(ctx, conn); err != nil {
				return err
			}
			return conn.QueryRow(ctx, whereabouts).Scan(&there)
		})
	})
	switch {
	case errors.Is(err, errReplaced):
		return false, nil
	case err == nil && p.worksElsewhere(ctx, there, probe):
		return false, errors.New("the new URL leads to a copy of the store, whose tokens may be spent, while the present one still takes writes: " +
			"check the URL; if you mean to move, stop the present database first")
	case err != nil && wrongPassword(err):
		return false, fmt.Errorf("PostgreSQL refuses the new URL: %w; change a password in PostgreSQL first, and then here", err)
	case err != nil && !outage(err):
		return false, fmt.Errorf("PostgreSQL refuses the new URL: %w", err)
	case err != nil && p.pool.reach.steady() > 0:
		return false, fmt.Errorf("the new URL leads to no primary, while the present one does: %w", err)
	}
	p.pool.redirect(d)
	return true, nil
}

// whereabouts is the same by every road to one store, and differs for a copy of it.
const whereabouts = `SELECT concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), current_database(), current_schema())`

// worksElsewhere reports whether the store that is in use has other whereabouts, and takes writes.
func (p DB) worksElsewhere(ctx context.Context, there string, probe func(context.Context) error) bool {
	if p.pool.reach.steady() == 0 {
		return false
	}
	here, err := single[string](ctx, p, callTimeout, whereabouts)
	return err == nil && here != there && probe(ctx) == nil
}
