-- Records are sealed and index entries are derived by keeper; PostgreSQL orders, counts and leases them.

CREATE TABLE keeper_records (
    key     bytea PRIMARY KEY,
    version bigint NOT NULL,
    value   bytea NOT NULL
) WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05);
-- Sealed bytes do not compress.
ALTER TABLE keeper_records ALTER value SET STORAGE EXTERNAL;

CREATE TABLE keeper_index (
    entry bytea PRIMARY KEY
) WITH (autovacuum_vacuum_scale_factor = 0.01);

-- A group's count is spread over shards, so that commits seldom wait for each other.
CREATE TABLE keeper_counts (
    prefix bytea,
    shard  integer,
    n      bigint NOT NULL,
    PRIMARY KEY (prefix, shard)
) WITH (fillfactor = 50);

-- One narrow row for each connection: its place in a work queue, if any, and its lease.
CREATE TABLE keeper_work (
    key          bytea PRIMARY KEY,
    entry        bytea,
    owner        bigint,
    leased_at    timestamptz,
    leased_until timestamptz
) WITH (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX keeper_work_entry ON keeper_work (entry) WHERE entry IS NOT NULL;

CREATE TABLE keeper_locks (
    name         bytea PRIMARY KEY,
    owner        bigint NOT NULL,
    leased_at    timestamptz NOT NULL,
    leased_until timestamptz NOT NULL
);

CREATE TABLE keeper_slots (
    name bytea PRIMARY KEY,
    last timestamptz NOT NULL
);

-- A lease from before an outage stands for 10 seconds after it, so that a holder with a result
-- in memory stores it first. steady is how long the asking node has had the database in reach.
CREATE FUNCTION keeper_free(leased_at timestamptz, leased_until timestamptz, steady interval)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT leased_until IS NULL OR leased_until <= now() AND (
        leased_at >= greatest(pg_postmaster_start_time(), now() - steady)
        OR now() - interval '10 seconds' > greatest(pg_postmaster_start_time(), now() - steady))
$$;

CREATE FUNCTION keeper_claim(node bigint, steady interval, entries bytea[], most integer, ttl interval)
RETURNS SETOF bytea LANGUAGE plpgsql AS $$
DECLARE
    wanted bytea;
BEGIN
    -- A claim that a crash forgets does no harm: the commit before a request takes the lease again.
    PERFORM set_config('synchronous_commit', 'off', true);
    FOREACH wanted IN ARRAY entries LOOP
        EXIT WHEN most <= 0;
        UPDATE keeper_work SET owner = node, leased_at = now(), leased_until = now() + ttl
        WHERE key = (SELECT key FROM keeper_work
                     WHERE entry = wanted AND keeper_free(leased_at, leased_until, steady)
                     FOR UPDATE SKIP LOCKED);
        IF FOUND THEN
            most := most - 1;
            RETURN NEXT wanted;
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION keeper_move_entries(gone bytea[], added bytea[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    c record;
    total bigint;
BEGIN
    FOR c IN
        WITH removed AS (DELETE FROM keeper_index WHERE entry = ANY (gone) RETURNING entry, -1 AS delta),
             made AS (INSERT INTO keeper_index SELECT unnest(added) ON CONFLICT DO NOTHING RETURNING entry, 1 AS delta)
        SELECT substr(entry, 1, 3 + get_byte(entry, 1) * 256 + get_byte(entry, 2)) AS prefix,
               get_byte(sha256(entry), 0) % 8 AS shard, sum(delta) AS delta
        FROM (TABLE removed UNION ALL TABLE made) moved
        WHERE get_byte(entry, 1) + get_byte(entry, 2) > 0
        GROUP BY 1, 2 HAVING sum(delta) <> 0 ORDER BY 1, 2
    LOOP
        INSERT INTO keeper_counts AS k VALUES (c.prefix, c.shard, c.delta)
        ON CONFLICT (prefix, shard) DO UPDATE SET n = k.n + excluded.n RETURNING n INTO total;
        IF total <= 0 THEN
            DELETE FROM keeper_counts WHERE prefix = c.prefix AND shard = c.shard;
        END IF;
    END LOOP;
END $$;

-- The arrays from keys to releases run in step, sorted by key, which is the order of locking.
-- A null value deletes. A null lease marks a record that is not a connection.
CREATE FUNCTION keeper_commit(node bigint, steady interval, keys bytea[], expects bigint[], versions bigint[],
    vals bytea[], works bytea[], leases interval[], releases boolean[], gone bytea[], added bytea[])
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    w record;
    present bigint;
    ours boolean;
BEGIN
    FOR w IN SELECT * FROM unnest(keys, expects, leases) AS u (key, expect, lease) LOOP
        SELECT version INTO present FROM keeper_records WHERE key = w.key FOR UPDATE;
        IF coalesce(present, 0) <> w.expect THEN
            RETURN 'conflict';
        END IF;
        IF w.lease > interval '0' THEN
            SELECT owner = node OR keeper_free(leased_at, leased_until, steady) INTO ours
            FROM keeper_work WHERE key = w.key FOR UPDATE;
            IF NOT ours THEN
                RETURN 'leased';
            END IF;
        END IF;
    END LOOP;

    FOR w IN SELECT * FROM unnest(keys, expects, versions, vals, works, leases, releases)
        AS u (key, expect, version, value, entry, lease, release)
    LOOP
        IF w.value IS NULL THEN
            CONTINUE WHEN w.expect = 0;
            DELETE FROM keeper_records WHERE key = w.key;
            DELETE FROM keeper_work WHERE key = w.key;
            CONTINUE;
        ELSIF w.expect = 0 THEN
            -- Of two that create one record, the second fails on the primary key and tries again.
            INSERT INTO keeper_records VALUES (w.key, w.version, w.value);
        ELSE
            UPDATE keeper_records SET version = w.version, value = w.value WHERE key = w.key;
        END IF;

        IF w.lease > interval '0' AND NOT w.release THEN
            INSERT INTO keeper_work VALUES (w.key, w.entry, node, now(), now() + w.lease)
            ON CONFLICT (key) DO UPDATE SET entry = excluded.entry, owner = node,
                leased_at = excluded.leased_at, leased_until = excluded.leased_until;
        ELSIF w.lease IS NOT NULL THEN
            INSERT INTO keeper_work AS k VALUES (w.key, w.entry)
            ON CONFLICT (key) DO UPDATE SET entry = excluded.entry,
                leased_until = CASE WHEN w.release AND k.owner = node THEN NULL ELSE k.leased_until END;
        END IF;
    END LOOP;

    IF cardinality(gone) > 0 OR cardinality(added) > 0 THEN
        PERFORM keeper_move_entries(gone, added);
    END IF;
    RETURN 'done';
END $$;
