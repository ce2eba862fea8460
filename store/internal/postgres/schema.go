package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"keeper/store/internal/kv"
)

// schema holds the migrations, applied in order of name. Add files; never edit one.
//
//go:embed schema/*.sql
var schema embed.FS

var schemaSteps, _ = schema.ReadDir("schema") // the build has checked that it is there

// errOlderNodes keeps releases apart: an older node drops the fields that it does not know from each record that it writes.
var errOlderNodes = kv.Passing(errors.New("nodes of an earlier release are using this database, and would erase what this one stores: " +
	"stop or upgrade every one of them, and this release takes over as soon as the last has stopped"))

// schemaVersion is zero in a database that has no tables of keeper's.
func schemaVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	var exists bool
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'keeper_schema')`).Scan(&exists)
	if err == nil && exists {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM keeper_schema`).Scan(&version)
	}
	if version > len(schemaSteps) {
		err = fmt.Errorf("its schema has version %d, and this keeper knows up to %d: run a newer keeper", version, len(schemaSteps))
	}
	return version, err
}

// withSchema calls use with the schema's version, while no other process can change it.
func withSchema(ctx context.Context, conn *pgx.Conn, use func(tx pgx.Tx, version int) error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, pinSchema+`SET LOCAL idle_in_transaction_session_timeout = '5s'; SELECT pg_advisory_xact_lock(`+schemaLock+`)`)
		if err != nil {
			return err
		}
		version, err := schemaVersion(ctx, tx)
		if err != nil {
			return err
		}
		return use(tx, version)
	})
}

// excludeOlderNodes keeps every node out until the transaction ends, if the schema is to be upgraded.
func excludeOlderNodes(ctx context.Context, tx pgx.Tx, version int) error {
	if version == 0 || version == len(schemaSteps) {
		return nil
	}
	var alone bool
	if err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(`+useLock+`)`).Scan(&alone); err != nil || alone {
		return err
	}
	return errOlderNodes
}

func migrateSchema(ctx context.Context, tx pgx.Tx, version int) error {
	if err := excludeOlderNodes(ctx, tx, version); err != nil {
		return err
	}
	if version == 0 {
		if _, err := tx.Exec(ctx, `CREATE TABLE IF NOT EXISTS keeper_schema (version integer PRIMARY KEY)`); err != nil {
			return fmt.Errorf("%w: keeper's role needs a schema that it may create tables in", err)
		}
	}
	for ; version < len(schemaSteps); version++ {
		sql, err := schema.ReadFile("schema/" + schemaSteps[version].Name())
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO keeper_schema VALUES (%d)", sql, version+1)); err != nil {
			return fmt.Errorf("migrating its schema to version %d: %w", version+1, err)
		}
	}
	return nil
}
