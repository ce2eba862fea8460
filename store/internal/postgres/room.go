package postgres

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"keeper/internal/base/timescale"
)

const (
	// mostConnecting keeps a server that has just come back from being asked for so many connections that each times out.
	mostConnecting = 2
	// fewestKept is how many connections a node does not give up to make room for others.
	fewestKept = 2
)

var (
	// growthPatience is how long a call waits for a new connection while the node has others that will come free.
	growthPatience = timescale.Of(2 * time.Second)
	// crowdedFor is how long a node does without a connection that it could not get.
	crowdedFor = timescale.Of(10 * time.Second)
)

// room is how many connections a pool has, uses and may use.
type room struct {
	turns   chan struct{} // one is held by each call that is being served, and for each connection that the node does without
	forgone atomic.Int64  // how many it does without
	open    atomic.Int64
	wanted  atomic.Int64 // by calls that have one, or are making one
	crowded atomic.Bool  // the server is full, and this node has yet to make room for others
}

// acquire gets a connection, which must be given to release. If no new one can be had, the call waits for another's.
func (p *pool) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var refusal error
	for ctx.Err() == nil {
		select {
		case p.turns <- struct{}{}:
		case <-ctx.Done():
			continue
		}
		conn, err := p.take(ctx)
		if err == nil {
			return conn, nil
		}
		if ctx.Err() != nil {
			<-p.turns
			break
		}
		refusal = err
		full := sqlState(err) == tooManyConnections
		if p.open.Load() > 0 && p.forgo(full) {
			continue
		}
		<-p.turns
		if !full && !errors.Is(err, context.DeadlineExceeded) {
			return nil, err
		}
		pause(ctx, 100*time.Millisecond) // the other nodes will make room, or the connection is still being made
	}
	if refusal != nil {
		return nil, refusal
	}
	// With a silent host a search outlasts every call, and would keep to itself what the other hosts have said.
	if last := p.dialer.Load().refusal.Load(); last != nil {
		return nil, fmt.Errorf("waiting for a connection: %w; the last try: %s", ctx.Err(), (*last).Error())
	}
	return nil, fmt.Errorf("waiting for a connection: %w", ctx.Err())
}

// take returns an idle connection, or makes one.
func (p *pool) take(ctx context.Context) (*pgxpool.Conn, error) {
	for p.wanted.Add(1) > p.open.Load()+mostConnecting {
		p.wanted.Add(-1)
		pause(ctx, 5*time.Millisecond)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	if open := p.open.Load(); open > 0 && p.wanted.Load() > open {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, growthPatience) // the connection is still made, for a later call
		defer cancel()
	}
	conn, err := p.conns.Acquire(ctx)
	if err != nil {
		p.wanted.Add(-1)
	}
	return conn, err
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// forgo keeps the caller's turn for a while, so that the node asks for one connection fewer. It spares the last turn.
func (p *pool) forgo(full bool) bool {
	n := p.forgone.Add(1)
	if n >= int64(cap(p.turns)) {
		p.forgone.Add(-1)
		return false
	}
	if full && n == 1 {
		p.crowded.Store(true)
	}
	ended := p.era.Load().ended
	go func() {
		select {
		case <-time.After(crowdedFor):
		case <-ended:
		}
		p.forgone.Add(-1)
		<-p.turns
	}()
	return true
}

// release gives up one connection to a full server, where another node may have none.
func (p *pool) release(conn *pgxpool.Conn) {
	shed := p.crowded.Load() && p.crowded.Swap(false) && p.open.Load() > fewestKept && p.forgo(false)
	if shed {
		_ = conn.Conn().Close(context.Background())
	}
	conn.Release()
	p.wanted.Add(-1)
	if !shed {
		<-p.turns
	}
}

// leaveRoom finds out whether the server is full, and if so has the node do with one connection fewer for a while. A node
// that has all it wants is never refused one, and would otherwise keep out for good a node that has none.
func (p *pool) leaveRoom(ctx context.Context) {
	if p.open.Load() <= fewestKept {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, growthPatience)
	defer cancel()
	if sqlState(p.dialer.Load().with(ctx, func(*pgx.Conn) error { return nil })) != tooManyConnections {
		return
	}
	defer p.crowded.Store(true)
	for int64(cap(p.turns))-p.forgone.Load() > p.open.Load() { // or the pool would take the room back
		select {
		case p.turns <- struct{}{}:
		case <-ctx.Done():
			return
		}
		if !p.forgo(false) {
			<-p.turns
			return
		}
	}
}

// makeRoomFor runs connect, which needs a connection outside the pool. If the server is full, the pool gives up one of its
// own, and connect is tried again for a moment. It gives up no more, nor its last: with a changed password it could not replace them.
func (p *pool) makeRoomFor(ctx context.Context, connect func() error) error {
	const tries, between = 20, 100 * time.Millisecond
	err := connect()
	if sqlState(err) == tooManyConnections && p.open.Load() > 1 {
		if conn, err := p.acquire(ctx); err == nil {
			_ = conn.Conn().Close(ctx)
			defer p.release(conn)
		}
	}
	for i := 0; i < tries && sqlState(err) == tooManyConnections; i++ {
		pause(ctx, between)
		err = connect()
	}
	return err
}
